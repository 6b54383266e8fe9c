import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.redisson.Redisson;
import org.redisson.api.RLock;
import org.redisson.api.RedissonClient;
import org.redisson.config.Config;

/**
 * A Redisson application that the interoperability tests drive.
 *
 * <pre>java Peer nodes|cluster URL...</pre>
 *
 * It prints "ready", then answers each line "KIND VERB KEY" with one line. Everything runs on
 * one thread, because Redisson makes the thread a part of the owner.
 */
public final class Peer {
  private final List<RedissonClient> clients = new ArrayList<>();

  public static void main(String[] args) throws IOException {
    Peer peer = new Peer(args[0].equals("cluster"), Arrays.copyOfRange(args, 1, args.length));
    System.out.println("ready");
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      String[] words = line.split(" ", 3);
      try {
        System.out.println(perform(words[1], peer.lock(words[0], words[2])));
      } catch (ReflectiveOperationException | RuntimeException e) {
        System.out.println(e.toString().replace('\n', ' '));
      }
    }
    // Redisson's threads would keep the JVM alive.
    System.exit(0);
  }

  private Peer(boolean cluster, String[] urls) {
    if (cluster) {
      Config config = new Config();
      config.useClusterServers().addNodeAddress(urls);
      clients.add(Redisson.create(config));
      return;
    }
    for (String url : urls) {
      Config config = new Config();
      config.useSingleServer().setAddress(url);
      clients.add(Redisson.create(config));
    }
  }

  private RLock lock(String kind, String key) throws ReflectiveOperationException {
    RedissonClient first = clients.get(0);
    switch (kind) {
      case "plain":
        return first.getLock(key);
      case "multi":
        return first.getMultiLock(clients.stream().map(client -> client.getLock(key)).toArray(RLock[]::new));
      case "fair":
        return first.getFairLock(key);
      case "spin":
        return first.getSpinLock(key);
      case "fenced":
        // By reflection, since this file also compiles against versions that lack it.
        return (RLock) RedissonClient.class.getMethod("getFencedLock", String.class).invoke(first, key);
      case "read":
        return first.getReadWriteLock(key).readLock();
      case "write":
        return first.getReadWriteLock(key).writeLock();
      default:
        throw new IllegalArgumentException(kind);
    }
  }

  private static Object perform(String verb, RLock lock) {
    switch (verb) {
      case "tryLock":
        return lock.tryLock();
      case "isLocked":
        return lock.isLocked();
      case "isHeldByCurrentThread":
        return lock.isHeldByCurrentThread();
      case "forceUnlock":
        return lock.forceUnlock();
      case "lock":
        lock.lock();
        return "done";
      case "lockForASecond":
        lock.lock(1, TimeUnit.SECONDS);
        return "done";
      case "unlock":
        lock.unlock();
        return "done";
      default:
        throw new IllegalArgumentException(verb);
    }
  }
}

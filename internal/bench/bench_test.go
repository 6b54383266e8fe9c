//go:build bench && linux

package bench

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/rig"
)

func BenchmarkUncontended(b *testing.B) {
	compare("run -- true, whole process", allTools(b), 501, func(t tool) time.Duration {
		// Without a pause, each tool would pay for the clean-up after the one before.
		time.Sleep(2 * time.Millisecond)
		return timeRun(b, t)
	})
}

func BenchmarkHandoff(b *testing.B) {
	compare("one job's end to the waiting job's start", allTools(b), 101, func(t tool) time.Duration {
		return queue(b, t, 1, func() {})
	})
}

func BenchmarkDrain(b *testing.B) {
	compare("draining 200 waiters, per job", allTools(b), 3, func(t tool) time.Duration {
		return queue(b, t, 200, func() {}) / 200
	})
}

func BenchmarkQueueLength(b *testing.B) {
	const rounds = 5
	node := rig.StartNode(b)
	t := redlockctl("redlockctl", "--redis", node.Address())
	lengths, scripts, commands := []int{20, 200, 1000}, map[int]float64{}, map[int]float64{}
	took := inTurns(lengths, rounds, func(waiters int) time.Duration {
		took := queue(b, t, waiters, func() { node.Run("config", "resetstat") })
		for _, call := range regexp.MustCompile(`cmdstat_(\S+):calls=(\d+)`).FindAllStringSubmatch(node.Run("info", "commandstats"), -1) {
			calls, _ := strconv.ParseFloat(call[2], 64)
			share := calls / float64(rounds*waiters)
			if commands[waiters] += share; strings.HasPrefix(call[1], "eval") {
				scripts[waiters] += share
			}
		}
		return took / time.Duration(waiters)
	})
	fmt.Printf("\nper handoff, by the length of the queue (median of %d)\n", rounds)
	for i, waiters := range lengths {
		fmt.Printf("  %4d waiters  %.2f ms   %.2f scripts   %.1f commands, those in scripts included\n",
			waiters, took[i], scripts[waiters], commands[waiters])
	}
}

func BenchmarkRoundTrips(b *testing.B) {
	const latency, rounds = 20 * time.Millisecond, 21
	fmt.Printf("\nround trips of run -- true, through links that add 20 ms (median of %d)\n", rounds)
	for _, count := range []int{1, 5} {
		nodes := rig.StartNodes(b, count)
		t := redlockctl("redlockctl", "--redis", strings.Join(nodes.Links(), ",redis://"))
		took := inTurns([]time.Duration{0, latency}, rounds, func(delay time.Duration) time.Duration {
			for _, node := range nodes {
				node.Link.Delay(delay)
			}
			return timeRun(b, t)
		})
		near, far := took[0], took[1]
		fmt.Printf("  %d nodes  %.1f ms against %.1f ms: %.2f by time, %.2f by the links' count\n",
			count, far, near, (far-near)/20, float64(nodes[0].Link.Exchanges.Load())/(2*rounds))
	}
}

func BenchmarkHolding(b *testing.B) {
	node := rig.StartNode(b)
	fmt.Println("\nholding a lock, both processes together")
	for _, ttl := range []string{"30s", "500ms"} {
		h := hold(b, redlockctl("redlockctl", "--redis", node.Address(), "--ttl", ttl))
		processes := append(rig.ChildrenOf(h.Process.Pid), h.Process.Pid)
		sum := func(file, pattern string) (total float64) {
			for _, pid := range processes {
				for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(rig.ReadProc(pid, file), -1) {
					n, _ := strconv.ParseFloat(match[1], 64)
					total += n
				}
			}
			return total
		}
		for range 2 {
			node.Run("config", "resetstat")
			switches := sum("task/*/status", `\svoluntary_ctxt_switches:\s+(\d+)`)
			time.Sleep(10 * time.Second)
			renewals, _, _ := strings.Cut(strings.TrimPrefix(node.Field("commandstats", "cmdstat_time"), "calls="), ",")
			fmt.Printf("  --ttl %-5s  10 s more: %.1f MiB private, %s renewals, %.0f thread wake-ups\n", ttl,
				sum("smaps_rollup", `Private_\w+:\s+(\d+)`)/1024, renewals, sum("task/*/status", `\svoluntary_ctxt_switches:\s+(\d+)`)-switches)
		}
		rig.Must(b, h.input.Close())
		rig.Must(b, h.Wait())
	}
}

package redisstore

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

var (
	errConnectionClosed = errors.New("the connection was closed")
	errReplica          = errors.New("it is a replica, and locks need the master")
	errIsSentinel       = errors.New("it is a Sentinel, not a data node")
)

// dialer opens connections with one set of credentials.
type dialer struct {
	username, password string
	db                 int
	tls                *tls.Config
	toSentinel         bool
}

// conn is a go-redis client bound to exactly one socket. It never reconnects or
// resends, so WAIT covers the write before it, and closing the socket
// interrupts a read, which a context alone does not.
type conn struct {
	// Embedding client would have the compiler wrap each of its methods, for seconds.
	client  *redis.Client
	address string
	socket  net.Conn
	// greeted says that the handshake was answered, so a request may have been sent.
	greeted bool
	cluster bool
	version string
}

func (d dialer) dial(ctx context.Context, address string) (*conn, error) {
	socket, stream, err := d.connect(ctx, address)
	if err != nil {
		return nil, err
	}
	var handedOver atomic.Bool
	c := &conn{address: address, socket: socket}
	c.client = redis.NewClient(&redis.Options{
		Addr: address, Username: d.username, Password: d.password, DB: d.db,
		Dialer: func(context.Context, string, string) (net.Conn, error) {
			if handedOver.Swap(true) {
				return nil, errConnectionClosed
			}
			return stream, nil
		},
		// These three keep the handshake to one round trip.
		Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},

		MaxRetries: -1, DialerRetries: 1, PoolSize: 1, PipelinePoolSize: -1, ConnMaxIdleTime: -1,
		ReadTimeout: -1, WriteTimeout: -1, ReadBufferSize: 4096, WriteBufferSize: 4096,
	})
	c.client.AddHook(greeting{c, d.toSentinel})
	return c, nil
}

func (d dialer) connect(ctx context.Context, address string) (socket, stream net.Conn, err error) {
	network := "tcp"
	if strings.HasPrefix(address, "/") {
		network = "unix"
	}
	// Renewals find a dead link, so the default keep-alive probes would add nothing.
	socket, err = (&net.Dialer{KeepAlive: time.Minute}).DialContext(ctx, network, address)
	if err != nil || d.tls == nil {
		return socket, socket, err
	}
	config := d.tls.Clone()
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address)
	}
	secured := tls.Client(socket, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, nil, err
	}
	return socket, alertConn{secured}, nil
}

// alertConn reports why a write failed. In TLS 1.3 a server refuses a client's
// certificate after the handshake, with an alert that only a read would see.
type alertConn struct{ *tls.Conn }

func (c alertConn) Write(data []byte) (int, error) {
	n, err := c.Conn.Write(data)
	if err != nil {
		if _, alert := c.Read(make([]byte, 1)); isRefusal(alert) {
			return n, alert
		}
	}
	return n, err
}

// within runs talk, and cuts it short by closing the socket when ctx ends.
func (c *conn) within(ctx context.Context, talk func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = c.socket.Close() })
	err := talk()
	if !stop() && err != nil {
		return ctx.Err()
	}
	return err
}

func (c *conn) close() {
	_ = c.socket.Close()
	_ = c.client.Close()
}

// greeting reads the reply to HELLO, which go-redis would discard. It tells
// what kind of server this is at no extra round trip.
type greeting struct {
	conn       *conn
	toSentinel bool
}

func (greeting) DialHook(next redis.DialHook) redis.DialHook { return next }

func (greeting) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (g greeting) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		err := next(ctx, cmd)
		hello, ok := cmd.(*redis.MapStringInterfaceCmd)
		if !ok || cmd.Name() != "hello" {
			return err
		}
		g.conn.greeted = err == nil || isReply(err)
		if redis.HasErrorPrefix(err, "NOAUTH") {
			return errPasswordNeeded
		} else if err != nil {
			return err
		}
		server := hello.Val()
		g.conn.cluster = server["mode"] == "cluster"
		g.conn.version, _ = server["version"].(string)
		switch {
		case server["mode"] == "sentinel" && !g.toSentinel:
			return errIsSentinel
		case server["role"] == "replica" && !g.conn.cluster:
			// A replica's answers may be stale, and "not held" is final.
			return errReplica
		}
		return nil
	}
}

// isReply reports whether the server answered with err, rather than not at all.
func isReply(err error) bool {
	var reply redis.Error
	return errors.As(err, &reply)
}

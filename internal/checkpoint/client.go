package checkpoint

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"sigmawatch/internal/config"
)

const (
	dialTimeout = 3 * time.Second
	ioTimeout   = 5 * time.Second
)

// SilenceClient stops go-redis, in the whole process, from printing errors that it returns anyway.
func SilenceClient() { logging.Disable() }

// newClient connects lazily. address is the URL's, without its credentials.
func newClient(cfg config.Redis) (client redis.UniversalClient, address string, err error) {
	first, seeds, err := parseURL(cfg)
	if err != nil {
		return nil, "", err
	}
	sentinelPassword, err := cfg.Sentinel.CurrentPassword()
	if err != nil {
		return nil, "", fmt.Errorf("redis.sentinel.password_file: %w", err)
	}
	cfg.TLS.Enabled = cfg.TLS.Enabled || first.TLSConfig != nil
	options := &redis.UniversalOptions{
		Addrs:            append([]string{first.Addr}, seeds...),
		DB:               first.DB,
		MasterName:       cfg.Sentinel.Master,
		SentinelUsername: cfg.Sentinel.Username,
		SentinelPassword: sentinelPassword,
		Dialer: func(ctx context.Context, _, address string) (net.Conn, error) {
			return dial(ctx, first.Network, address, cfg.TLS)
		},
		CredentialsProviderContext: func(context.Context) (string, string, error) { return credentials(cfg) },

		DialTimeout:           dialTimeout,
		ReadTimeout:           cmp.Or(first.ReadTimeout, ioTimeout),
		WriteTimeout:          cmp.Or(first.WriteTimeout, ioTimeout),
		ContextTimeoutEnabled: true,
		// Callers retry with back-off. One retry here covers a pooled connection that has gone stale.
		MaxRetries:    1,
		DialerRetries: 1,
		// None of these is needed, and each would be one more command for an ACL to allow.
		Protocol:                 2,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if cfg.TLS.On() {
		// The Dialer does the TLS. This only makes a cluster client take each node's TLS port: without
		// it, nodes that share a host pass for one, and a scan misses keys.
		options.TLSConfig = new(tls.Config)
	}
	switch {
	case cfg.Mode == config.RedisSentinel:
		return redis.NewFailoverClient(options.Failover()), first.Addr, nil
	case cfg.Mode == config.RedisCluster && first.DB != 0:
		return nil, "", urlProblem("Redis Cluster has only database 0")
	case cfg.Mode == config.RedisCluster:
		return redis.NewClusterClient(options.Cluster()), first.Addr, nil
	case len(seeds) > 0:
		return nil, "", urlProblem("addr= applies only to redis.mode sentinel or cluster")
	default:
		return redis.NewClient(options.Simple()), first.Addr, nil
	}
}

func urlProblem(reason string) error { return config.Problems{{Field: "redis.url", Reason: reason}} }

// parseURL reads the URL, and the further addresses in its addr parameters. It drops the library's
// errors, which can quote the password.
func parseURL(cfg config.Redis) (first *redis.Options, seeds []string, err error) {
	text, err := cfg.CurrentURL()
	if err != nil {
		return nil, nil, fmt.Errorf("redis.url_file: %w", err)
	}
	parsed, err := url.Parse(text)
	if err == nil {
		query := parsed.Query()
		seeds = query["addr"]
		query.Del("addr")
		parsed.RawQuery = query.Encode()
		first, err = redis.ParseURL(parsed.String())
	}
	if err != nil {
		return nil, nil, urlProblem("expected redis[s]://[user:password@]host:port[/db][?addr=host:port], with any special character in the password percent-encoded")
	}
	return first, seeds, nil
}

// credentials is called for every new connection, so rotated files are picked up.
func credentials(cfg config.Redis) (username, password string, err error) {
	fromURL, _, err := parseURL(cfg)
	if err != nil {
		return "", "", err
	}
	password, err = cfg.CurrentPassword()
	return cmp.Or(cfg.Username, fromURL.Username), cmp.Or(password, fromURL.Password), err
}

func dial(ctx context.Context, network, address string, settings config.TLS) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil || !settings.On() {
		return conn, err
	}
	host, _, _ := net.SplitHostPort(address)
	client, err := settings.Client(host)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("redis.tls: %w", err), conn.Close())
	}
	secure := tls.Client(conn, client)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		if errors.As(err, new(*tls.CertificateVerificationError)) {
			return nil, fmt.Errorf("TLS handshake with %s (check redis.tls.ca_file and server_name): %w", address, err)
		}
		return nil, fmt.Errorf("TLS handshake with %s (does this port speak TLS?): %w", address, err)
	}
	return secure, nil
}

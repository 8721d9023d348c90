package testenv

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

const (
	clusterNodes = 3
	clusterSlots = 16384
)

// RedisCluster is three real masters, each with a third of the slots.
type RedisCluster struct {
	Nodes []*Redis

	buses []*Port
}

// StartRedisCluster returns once every node knows who serves every slot.
func StartRedisCluster(security Security) (*RedisCluster, error) {
	c := new(RedisCluster)
	for range clusterNodes {
		if err := c.addNode(security); err != nil {
			c.Close()
			return nil, fmt.Errorf("starting Redis Cluster: %w", err)
		}
	}
	if err := c.awaitAgreement(); err != nil {
		c.Close()
		return nil, fmt.Errorf("forming Redis Cluster: %w", err)
	}
	return c, nil
}

func (c *RedisCluster) addNode(security Security) error {
	bus, err := ReservePort()
	if err != nil {
		return err
	}
	c.buses = append(c.buses, bus)
	node, err := StartRedis(RedisOptions{Real: true, Security: security, Args: []string{"--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(bus.Number)}})
	if err != nil {
		return err
	}
	i := len(c.Nodes)
	c.Nodes = append(c.Nodes, node)
	err = errors.Join(
		node.do("CLUSTER", "SET-CONFIG-EPOCH", i+1),
		node.do("CLUSTER", "ADDSLOTSRANGE", i*clusterSlots/clusterNodes, (i+1)*clusterSlots/clusterNodes-1))
	for j, earlier := range c.Nodes[:i] {
		err = errors.Join(err, node.do("CLUSTER", "MEET", loopback, earlier.port.Number, c.buses[j].Number))
	}
	return err
}

func (c *RedisCluster) awaitAgreement() (err error) {
	for _, node := range c.Nodes {
		client := node.Client()
		err = errors.Join(err, await(func(ctx context.Context) error {
			info, err := client.ClusterInfo(ctx).Result()
			if err == nil && !strings.Contains(info, "cluster_state:ok") {
				return errors.New(info)
			}
			return err
		}, node.process), client.Close())
	}
	return err
}

// Client returns a client that may do everything. The caller closes it.
func (c *RedisCluster) Client() *redis.ClusterClient {
	first := c.Nodes[0].Client()
	defer func() { _ = first.Close() }()
	access := first.Options()
	return redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: []string{access.Addr}, TLSConfig: access.TLSConfig, Username: access.Username, Password: access.Password, ContextTimeoutEnabled: true,
	})
}

// MoveSlot moves the slot of a key to the next node, as resharding does. It calls halfway when
// that key has moved and the others in its slot have not.
func (c *RedisCluster) MoveSlot(ctx context.Context, key string, halfway func()) error {
	cluster := c.Client()
	defer func() { _ = cluster.Close() }()
	from, err := cluster.MasterForKey(ctx, key)
	if err != nil {
		return err
	}
	var target *Redis
	for i, node := range c.Nodes {
		if node.Address == from.Options().Addr {
			target = c.Nodes[(i+1)%len(c.Nodes)]
		}
	}
	to := target.Client()
	defer func() { _ = to.Close() }()
	slot, fromID, toID := from.ClusterKeySlot(ctx, key).Val(), from.ClusterMyID(ctx).Val(), to.ClusterMyID(ctx).Val()
	migrate := func(key string) error {
		command := []any{"MIGRATE", loopback, target.port.Number, key, 0, startLimit.Milliseconds()}
		if target.options.Users != nil {
			command = append(command, "AUTH2", adminUser, adminPassword)
		}
		return from.Do(ctx, command...).Err()
	}
	err = errors.Join(
		to.Do(ctx, "CLUSTER", "SETSLOT", slot, "IMPORTING", fromID).Err(),
		from.Do(ctx, "CLUSTER", "SETSLOT", slot, "MIGRATING", toID).Err(),
		migrate(key))
	if err != nil {
		return err
	}
	halfway()
	rest, err := from.ClusterGetKeysInSlot(ctx, int(slot), clusterSlots).Result()
	for _, key := range rest {
		err = errors.Join(err, migrate(key))
	}
	return errors.Join(err, to.Do(ctx, "CLUSTER", "SETSLOT", slot, "NODE", toID).Err(), from.Do(ctx, "CLUSTER", "SETSLOT", slot, "NODE", toID).Err())
}

// Close ends the nodes.
func (c *RedisCluster) Close() {
	for _, node := range c.Nodes {
		node.Close()
	}
	for _, bus := range c.buses {
		bus.Release()
	}
}

package fetch

import (
	"context"
	"slices"
	"sync"
	"time"

	"sigmawatch/internal/broker/conn"
	"sigmawatch/internal/record"
)

// A lane is a loop that keeps at most one fetch in flight to one broker. A fetch cannot be changed
// once the broker holds it, so partitions are sorted into lanes by how soon they expect records:
// none then waits for another's long poll, and a broker needs four connections at most.
type lane int

const (
	backlogLane lane = iota // partitions with records waiting: answered at once
	quietLane               // partitions that have had none for a while: one long poll for all
	liveLane                // the others, which have caught up: a long poll, or a short one while records flow
	reliefLane              // those that just missed the live lane's poll, until it returns
	lanes
)

// hold is for how long the broker may keep a fetch, unless it has so many bytes sooner.
type hold struct {
	wait  time.Duration
	bytes int32
}

// A fetch costs as much CPU as hundreds of records. So while records flow, the live lane lets them
// gather at the broker, rather than fetch once for every write of every producer.
const (
	gatherFor   = 50 * time.Millisecond
	gatherBytes = 32 << 10
)

// hold is that of the lane's next fetch. flowing says that its last one brought records.
func (l lane) hold(flowing bool) hold {
	switch {
	case l == backlogLane:
		return hold{0, 1}
	case l == reliefLane:
		return hold{10 * time.Millisecond, 1}
	case l == liveLane && flowing:
		return hold{gatherFor, gatherBytes}
	default:
		return hold{500 * time.Millisecond, 1}
	}
}

const (
	quietAfter     = 3 * time.Second
	reportInterval = 900 * time.Millisecond // an idle partition hears of every second long poll

	// A partition's share of a fetch. The largest leaves room for headers in a buffer of 1 MiB.
	largestShare  = 1<<20 - 16<<10
	smallestShare = 32 << 10
	responseBytes = 2<<20 - 32<<10
	// backlogBytes bounds the memory of partitions that are catching up. It leaves out those whose
	// consumer has been stuck for stuckAfter, which would otherwise hold up the rest.
	backlogBytes = 8 << 20
	stuckAfter   = time.Second
	// maxChunks lets small chunks queue up, so that a live partition seldom misses a poll.
	maxChunks = 8
)

// Fetcher schedules the fetches of every partition that is followed.
type Fetcher struct {
	cluster *conn.Cluster
	codecs  codecs
	mu      sync.Mutex // guards the pollers and their subscriptions
	pollers map[string]*poller
}

// New returns a Fetcher that works until the cluster is closed.
func New(cluster *conn.Cluster) *Fetcher {
	return &Fetcher{cluster: cluster, pollers: map[string]*poller{}}
}

// poller fetches from one broker.
type poller struct {
	node          *conn.Node
	subscriptions []*subscription
	wake          [lanes]chan struct{}
	flying        [lanes]bool
	allowance     allowance
	stop          context.CancelFunc
}

// subscription is one partition being read from one leader.
type subscription struct {
	poller    *poller
	partition record.Partition
	id        conn.TopicID
	epoch     int32
	chunks    chan *chunk // has room for maxChunks and an error

	next     int64
	behind   bool // records are known to be waiting, or nothing is known yet
	over     bool
	flying   [lanes]bool
	nextSize int
	corrupt  int // how often the batch at next has been

	heldChunks, heldBytes int       // fetched, and not yet released by the consumer
	moved                 time.Time // when the consumer was last seen to keep up
	served, reported      time.Time // when it last got records, and any chunk
}

func (f *Fetcher) subscribe(p record.Partition, id conn.TopicID, led conn.Leader, offset int64) *subscription {
	f.mu.Lock()
	defer f.mu.Unlock()
	from := f.pollers[led.Address]
	if from == nil {
		from = f.startPoller(led.Address)
	}
	s := &subscription{
		poller: from, partition: p, id: id, epoch: led.Epoch, chunks: make(chan *chunk, maxChunks+1),
		next: offset, behind: true, served: time.Now(),
	}
	from.subscriptions = append(from.subscriptions, s)
	from.rouse(backlogLane)
	return s
}

func (f *Fetcher) startPoller(address string) *poller {
	ctx, stop := context.WithCancel(f.cluster.Open)
	p := &poller{node: f.cluster.Node(address), stop: stop}
	for l := range lanes {
		p.wake[l] = make(chan struct{}, 1)
		f.cluster.Spawn(func() { f.runLane(ctx, p, l) })
	}
	f.pollers[address] = p
	return p
}

func (f *Fetcher) unsubscribe(s *subscription) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s.over = true
	p := s.poller
	p.subscriptions = slices.DeleteFunc(p.subscriptions, func(other *subscription) bool { return other == s })
	if len(p.subscriptions) == 0 {
		p.stop()
		delete(f.pollers, p.node.Address)
	}
}

// release takes back a chunk that the consumer is done with.
func (f *Fetcher) release(c *chunk) {
	size := c.size()
	f.cluster.Buffers.Put(c.memory)
	c.memory, c.data = nil, nil

	f.mu.Lock()
	defer f.mu.Unlock()
	s := c.owner
	s.heldChunks--
	s.heldBytes -= size
	s.moved = time.Now()
	s.poller.offer(s)
	if size >= smallestShare { // room that any broker's backlog may be waiting for
		for _, p := range f.pollers {
			p.rouse(backlogLane)
		}
	}
}

func (c *chunk) size() int {
	if c.memory == nil {
		return 0
	}
	return cap(c.memory.Bytes)
}

func (p *poller) rouse(l lane) {
	select {
	case p.wake[l] <- struct{}{}:
	default:
	}
}

// offer wakes the lane that should fetch for s, if one should.
func (p *poller) offer(s *subscription) {
	for _, l := range [...]lane{backlogLane, liveLane, reliefLane} {
		if p.wants(l, s) {
			p.rouse(l)
		}
	}
}

// wants reports whether s belongs in the lane's next fetch. A partition that has caught up moves to
// a lower lane without waiting for its fetch in a higher one; the later answer is dropped.
func (p *poller) wants(l lane, s *subscription) bool {
	if s.over || s.heldChunks >= maxChunks || s.heldChunks >= 2 && s.heldBytes >= 2*smallestShare {
		return false
	}
	if s.flying[backlogLane] || s.behind {
		return l == backlogLane && !s.flying[backlogLane]
	}
	switch l {
	case quietLane:
		return time.Since(s.served) > quietAfter
	case liveLane:
		return !s.flying[quietLane]
	case reliefLane:
		return !s.flying[quietLane] && !s.flying[liveLane] && p.flying[liveLane]
	default:
		return false
	}
}

// plan chooses what the lane fetches next, if anything. If it holds back for lack of memory, it says so.
func (f *Fetcher) plan(p *poller, l lane) (asks []ask, heldBack bool) {
	// A fetch has one answer for each partition, so two followers of the same one take turns.
	places := map[record.Partition]int{}
	for _, s := range p.subscriptions {
		if !p.wants(l, s) {
			continue
		}
		if i, taken := places[s.partition]; !taken {
			places[s.partition], asks = len(asks), append(asks, ask{subscription: s, offset: s.next})
		} else if s.reported.Before(asks[i].reported) {
			asks[i] = ask{subscription: s, offset: s.next}
		}
	}
	if len(asks) == 0 {
		return nil, false
	}
	// The broker fills the response in order, so those that have waited longest go first.
	slices.SortFunc(asks, func(a, b ask) int { return a.served.Compare(b.served) })
	if l == backlogLane {
		if asks = f.ration(asks); len(asks) == 0 {
			return nil, true
		}
	}
	for i := range asks {
		a := &asks[i]
		a.flying[l] = true
		if l != backlogLane {
			a.bytes = max(min(backlogBytes/2/len(asks), largestShare), smallestShare)
		}
	}
	p.flying[l] = true
	return asks, false
}

// wholeBatches rounds a share to batches of about the given size, at least one: the broker fills a
// share to the last byte, and a batch that it cuts short has to be fetched again.
func wholeBatches(share, batchSize int) int {
	if batchSize < share/8 {
		return share
	}
	return max(share/batchSize, 1)*batchSize + batchSize/64
}

// ration sizes the asks of partitions that are behind, and drops those for which there is no memory.
func (f *Fetcher) ration(asks []ask) []ask {
	now := time.Now()
	behind, busy, all := 0, 0, 0
	for _, p := range f.pollers {
		for _, s := range p.subscriptions {
			if all += s.heldBytes; now.Sub(s.moved) < stuckAfter {
				busy += s.heldBytes
			}
			if s.behind {
				behind++
			}
		}
	}
	share := max(min(backlogBytes/2/behind, largestShare), smallestShare)
	granted, room := asks[:0], responseBytes
	for _, a := range asks {
		a.bytes = wholeBatches(share, a.nextSize)
		ahead := a.heldBytes > 0 // of a consumer that still has work
		if busy >= backlogBytes || ahead && all >= backlogBytes || a.bytes > room && len(granted) > 0 {
			continue
		}
		granted = append(granted, a)
		room -= a.bytes
	}
	return granted
}

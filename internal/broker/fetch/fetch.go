package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"

	"sigmawatch/internal/backoff"
	"sigmawatch/internal/broker/conn"
)

const (
	// corruptFetches is how often a batch must arrive corrupt before the log is taken to be at fault.
	corruptFetches = 3
	idlePause      = 10 * time.Millisecond
)

// ask is one partition's part in a fetch, and then the answer to it.
type ask struct {
	*subscription
	offset int64
	bytes  int

	answered  bool
	end, high int64
	found     survey
	chunk     *chunk // if there is a sound batch
}

// runLane fetches until ctx ends.
func (f *Fetcher) runLane(ctx context.Context, p *poller, l lane) {
	var done []ask
	var sent time.Time
	var throttled bool
	var held hold
	for ctx.Err() == nil {
		// One step under the lock, or another lane would take over partitions that this one keeps.
		f.mu.Lock()
		progress := f.land(p, l, done, sent)
		p.allowance.note(throttled, progress)
		asks, heldBack := f.plan(p, l)
		for _, a := range done {
			p.offer(a.subscription)
		}
		if l == liveLane && len(asks) > 0 && slices.ContainsFunc(p.subscriptions, func(s *subscription) bool { return p.wants(quietLane, s) }) {
			p.rouse(quietLane)
		}
		room := p.allowance.bytes()
		f.mu.Unlock()

		if len(done) > 0 && !progress && time.Since(sent) < held.wait/2 {
			_ = backoff.Sleep(ctx, idlePause) // a broker that does not hold a poll must not make this spin
		}
		if done, throttled = asks, false; len(asks) > 0 {
			sent, held = time.Now(), l.hold(progress)
			throttled = f.fetch(ctx, p.node, fetchRequest(asks, held, room), asks)
		} else {
			p.rest(ctx, l, heldBack)
		}
	}
}

// rest waits until there may be something to fetch.
func (p *poller) rest(ctx context.Context, l lane, heldBack bool) {
	var recheck <-chan time.Time
	if heldBack {
		recheck = time.After(stuckAfter / 10)
	}
	select {
	case <-p.wake[l]:
	case <-recheck:
	case <-ctx.Done():
	}
}

// fetch makes one request, leaves the answers in asks, and reports whether a quota was reached.
// Raw: Client.Fetch delivers aborted transactions, and stalls on gaps.
func (f *Fetcher) fetch(ctx context.Context, n *conn.Node, request *kmsg.FetchRequest, asks []ask) (throttled bool) {
	response := kmsg.NewPtrFetchResponse()
	var body *conn.Buffer
	version, err := n.Version(ctx, kmsg.Fetch)
	if request.Version = version; err == nil {
		if slices.ContainsFunc(asks, func(a ask) bool { return a.id == conn.TopicID{} }) {
			request.Version = min(request.Version, conn.FetchByID-1)
		}
		body, err = n.Send(ctx, request, response, time.Duration(request.MaxWaitMillis)*time.Millisecond)
	}
	if err == nil {
		err = conn.AtBroker(n.Address, conn.CodeError(response.ErrorCode))
	}
	if err != nil {
		for i := range asks {
			asks[i].found.err = err
		}
		return false
	}
	f.sortOut(n, response, body, asks)
	return response.ThrottleMillis > 0
}

// place is how a fetch names a partition: by its topic's id, or else by its name.
type place struct {
	id    conn.TopicID
	name  string
	index int32
}

func fetchRequest(asks []ask, held hold, room int32) *kmsg.FetchRequest {
	request := kmsg.NewPtrFetchRequest()
	request.MaxWaitMillis, request.MinBytes, request.MaxBytes = conn.Millis(held.wait), held.bytes, room
	request.IsolationLevel, request.SessionEpoch = readCommitted, -1 // no fetch session
	for _, a := range asks {
		i := slices.IndexFunc(request.Topics, func(t kmsg.FetchRequestTopic) bool {
			return t.Topic == a.partition.Topic && t.TopicID == a.id
		})
		if i < 0 {
			i, request.Topics = len(request.Topics), append(request.Topics, kmsg.FetchRequestTopic{Topic: a.partition.Topic, TopicID: a.id})
		}
		p := kmsg.NewFetchRequestTopicPartition()
		p.Partition, p.CurrentLeaderEpoch, p.FetchOffset, p.PartitionMaxBytes = a.partition.Index, a.epoch, a.offset, int32(a.bytes)
		request.Topics[i].Partitions = append(request.Topics[i].Partitions, p)
	}
	return request
}

// sortOut checks each partition's batches and gives them memory of their own, so that a consumer
// that is stuck keeps only its share of the response alive.
func (f *Fetcher) sortOut(n *conn.Node, response *kmsg.FetchResponse, body *conn.Buffer, asks []ask) {
	asked := make(map[place]*ask, len(asks))
	for i := range asks {
		if a := &asks[i]; response.Version >= conn.FetchByID {
			asked[place{id: a.id, index: a.partition.Index}] = a
		} else {
			asked[place{name: a.partition.Topic, index: a.partition.Index}] = a
		}
	}
	whole, spare := true, body
	for _, topic := range response.Topics {
		for i := range topic.Partitions {
			answer := &topic.Partitions[i]
			a := asked[place{id: topic.TopicID, name: topic.Topic, index: answer.Partition}]
			if a == nil {
				continue
			}
			a.read(answer, whole)
			a.found.err = conn.AtBroker(n.Address, a.found.err)
			whole = whole && len(answer.RecordBatches) == 0
			if c := a.chunk; c != nil && 2*len(c.data) > cap(body.Bytes) {
				c.memory, spare = body, nil // a copy would be no smaller
			} else if c != nil {
				c.memory = f.cluster.Buffers.Get(len(c.data))
				c.data = c.memory.Bytes[:copy(c.memory.Bytes, c.data)]
			}
		}
	}
	f.cluster.Buffers.Put(spare)
}

func (a *ask) read(answer *kmsg.FetchResponseTopicPartition, whole bool) {
	if a.found.err = conn.CodeError(answer.ErrorCode); a.found.err != nil {
		return
	}
	a.answered, a.end, a.high = true, answer.LastStableOffset, answer.HighWatermark
	if a.end < 0 { // a broker without transactions may not know it
		a.end = a.high
	}
	a.found = surveyBatches(answer.RecordBatches, a.offset, max(a.end, a.high), whole)
	if a.found.next > a.offset {
		a.chunk = &chunk{data: answer.RecordBatches[:a.found.sound], aborted: answer.AbortedTransactions, epoch: a.found.epoch}
	}
}

// land passes on the answers of a fetch that was sent at sent, and reports whether any had records.
func (f *Fetcher) land(p *poller, l lane, asks []ask, sent time.Time) bool {
	p.flying[l] = false
	progress := slices.ContainsFunc(asks, func(a ask) bool { return a.chunk != nil || a.found.corrupt != nil })
	now := time.Now()
	for i := range asks {
		a := &asks[i]
		a.flying[l] = false
		switch {
		case a.over || a.offset != a.next || a.heldChunks >= maxChunks: // another lane was faster
			if a.chunk != nil {
				f.cluster.Buffers.Put(a.chunk.memory)
			}
		case a.found.err != nil:
			a.over = true
			a.chunks <- &chunk{err: a.found.err}
		case a.answered:
			a.accept(sent, now)
			// Without progress, what the end promises is not to be had: only a long poll will wait for it.
			a.behind = progress && a.next < a.end
		default:
			a.behind = a.behind && progress
		}
	}
	return progress
}

// accept moves the subscription on, and sends its follower what there is to say.
func (a *ask) accept(sent, now time.Time) {
	s, c := a.subscription, a.chunk
	if a.found.nextSize > 0 {
		s.nextSize = a.found.nextSize
	}
	switch {
	case c != nil:
		s.next, s.corrupt, s.served = a.found.next, 0, now
	case a.found.corrupt != nil:
		if s.corrupt++; s.corrupt < corruptFetches {
			return
		}
		c = &chunk{skipped: a.found.corrupt}
		s.next, s.corrupt, s.served = c.skipped.Last+1, 0, now
	case s.heldChunks < 2 && now.Sub(s.reported) >= reportInterval:
		c = &chunk{}
	default:
		return
	}
	c.owner, c.offset, c.next, c.end, c.high, c.asOf = s, a.offset, s.next, a.end, a.high, sent
	if s.heldBytes == 0 {
		s.moved = now
	}
	s.heldChunks++
	s.heldBytes += c.size()
	s.reported = now
	s.chunks <- c
}

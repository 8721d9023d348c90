package web

// What is wrong now in the whole group. To ask the checkpoints would mean reading every key, so each
// replica posts a notice in Redis for each of its partitions, and any page puts them together.

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/backoff"
	"sigmawatch/internal/human"
	"sigmawatch/internal/record"
)

const (
	shownEpisodes = 100
	repostEvery   = 15 * time.Second // if nothing has changed
	staleAfter    = 2 * time.Minute
	// restPerEpisode spaces the looks at a storm, each of which takes a moment of the partitions' time.
	restPerEpisode = 100 * time.Microsecond
)

// notice is what is open in one partition. Worst has only those that are among its replica's worst.
type notice struct {
	AsOf     time.Time       `json:"as_of"`
	Open     int             `json:"open"`
	Critical int             `json:"critical"`
	Worst    []anomaly.Event `json:"worst"`
}

// ownNotices are those of this replica's partitions, by their names.
type ownNotices struct {
	notices    map[string]*notice
	nextLookAt time.Time
}

func worstFirst(a, b *anomaly.Event) int {
	if a.Severity != b.Severity {
		return strings.Compare(a.Severity, b.Severity) // critical, warning
	}
	if order := cmp.Or(cmp.Compare(gravity(b), gravity(a)), cmp.Compare(a.Since, b.Since)); order != 0 {
		return order
	}
	return strings.Compare(a.Episode, b.Episode)
}

// gravity puts a broken limit first: its z says only how far past the limit the reading is.
func gravity(e *anomaly.Event) float64 {
	if e.Signal == anomaly.SignalLimit {
		return math.Inf(1)
	}
	return math.Abs(e.Z)
}

func (p *page) lookAtEpisodes(ctx context.Context, previous ownNotices) ownNotices {
	if time.Now().Before(previous.nextLookAt) {
		return previous
	}
	type placed struct {
		event anomaly.Event
		in    *notice
	}
	var worst []*placed
	notices, seen := map[string]*notice{}, 0
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	p.Replica.OpenEpisodes(ctx, func(partition record.Partition, open iter.Seq[anomaly.Event]) {
		n := &notice{AsOf: time.Now()}
		notices[partition.String()] = n
		for event := range open {
			if n.Open++; event.Severity == anomaly.SeverityCritical {
				n.Critical++
			}
			rank, _ := slices.BinarySearchFunc(worst, &event, func(a *placed, b *anomaly.Event) int { return worstFirst(&a.event, b) })
			if rank < shownEpisodes {
				worst = slices.Insert(worst[:min(len(worst), shownEpisodes-1)], rank, &placed{event, n})
			}
		}
		seen += n.Open
	})
	for _, w := range worst {
		w.in.Worst = append(w.in.Worst, w.event)
	}
	return ownNotices{notices, time.Now().Add(min(time.Duration(seen)*restPerEpisode, staleAfter/4))}
}

func (p *page) postRegularly(ctx context.Context) {
	for posted := map[string]*notice{}; backoff.Sleep(ctx, freshFor) == nil; {
		p.post(ctx, posted)
	}
}

// post brings posted up to date, with few writes while nothing is open. Checkpoints report an outage of Redis.
func (p *page) post(ctx context.Context, posted map[string]*notice) {
	own, due := p.own.get(ctx).notices, map[string]string{}
	maps.DeleteFunc(posted, func(name string, _ *notice) bool { return own[name] == nil })
	for name, n := range own {
		if last := posted[name]; last == nil || n.Open+last.Open > 0 && n != last || n.AsOf.Sub(last.AsOf) >= repostEvery {
			text, _ := json.Marshal(n) // events always can be
			due[name], posted[name] = string(text), n
		}
	}
	if len(due) > 0 && p.Store.Post(ctx, due) != nil {
		clear(posted)
	}
}

// board is all the notices in Redis.
type board struct {
	notices map[string]*notice
	err     error
}

func (p *page) readBoard(ctx context.Context, previous board) board {
	texts, err := p.Store.Board(ctx)
	if err != nil {
		return board{previous.notices, err}
	}
	notices := map[string]*notice{}
	for name, text := range texts {
		if n := new(notice); json.Unmarshal([]byte(text), n) == nil {
			notices[name] = n
		}
	}
	return board{notices: notices}
}

// openView is the open episodes and silences of the whole group.
type openView struct {
	Count    int           `json:"count"`
	Critical int           `json:"critical"`
	Worst    []episodeView `json:"worst"`
	Doubt    string        `json:"doubt"` // unless empty, why there may be more
}

type episodeView struct {
	Event    anomaly.Event `json:"event"`
	Sentence string        `json:"sentence"`
}

func (p *page) openEpisodes(ctx context.Context, others board) openView {
	view, own := openView{Worst: []episodeView{}}, p.own.get(ctx).notices
	var worst []*anomaly.Event
	var unheard []string
	partitions, err := p.keyedPartitions(ctx)
	for _, partition := range partitions {
		n := cmp.Or(own[partition.String()], others.notices[partition.String()], new(notice))
		if time.Since(n.AsOf) > staleAfter {
			unheard = append(unheard, partition.String())
		}
		view.Count, view.Critical = view.Count+n.Open, view.Critical+n.Critical
		for i := range n.Worst {
			worst = append(worst, &n.Worst[i])
		}
	}
	slices.SortFunc(worst, worstFirst)
	for _, event := range worst[:min(len(worst), shownEpisodes)] {
		view.Worst = append(view.Worst, episodeView{*event, event.Sentence()})
	}
	switch {
	case unheard != nil:
		view.Doubt = fmt.Sprintf("This list may be wrong: no replica has reported lately on %s, such as %s.", human.Count(len(unheard), "partition"), unheard[0])
	case err != nil || len(partitions) == 0:
		view.Doubt = "This list may be short: the group's partitions are not known."
	}
	return view
}

// keyedPartitions are those that hold any rule's keys.
func (p *page) keyedPartitions(ctx context.Context) (all []record.Partition, doubt error) {
	for _, rule := range p.rules {
		partitions, err := p.partitionsOf(ctx, rule)
		all, doubt = append(all, partitions...), cmp.Or(doubt, err)
	}
	slices.SortFunc(all, record.Partition.Compare)
	return slices.Compact(all), doubt
}

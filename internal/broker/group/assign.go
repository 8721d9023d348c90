package group

import (
	"cmp"
	"maps"
	"slices"

	"sigmawatch/internal/record"
)

// assign shares out partitions, and returns an entry for each member. In order of importance: the
// subscribers of a topic get equal shares of it, give or take one; members get equal totals, give
// or take one if they want the same topics; partitions stay with their owners.
func assign(claims map[string]claim) map[string][]record.Partition {
	topics := shareTopics(claims)
	load := map[string]int{}
	for _, t := range topics {
		t.grantBase(load)
	}
	for _, t := range topics {
		t.grantExtras(load)
	}
	for evenOut(topics, load) {
		continue
	}
	assigned := make(map[string][]record.Partition, len(claims))
	for id := range claims {
		assigned[id] = nil
	}
	for _, t := range topics {
		for index, id := range t.deal() {
			assigned[id] = append(assigned[id], record.Partition{Topic: t.name, Index: int32(index)})
		}
	}
	return assigned
}

// sharing is one topic being shared out. Each subscriber gets base partitions, and some one extra.
type sharing struct {
	name        string
	subscribers []string // in order
	owners      []string // by partition; empty if it has none
	owned       map[string]int
	base        int
	extra       map[string]bool
}

func shareTopics(claims map[string]claim) []*sharing {
	ids := slices.Sorted(maps.Keys(claims))
	counts := map[string]int32{}
	for _, c := range claims {
		for name, count := range c.Partitions {
			counts[name] = max(counts[name], count)
		}
	}
	var topics []*sharing
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		t := &sharing{name: name, owners: make([]string, counts[name]), owned: map[string]int{}, extra: map[string]bool{}}
		for _, id := range ids {
			if _, wanted := claims[id].Partitions[name]; wanted {
				t.subscribers = append(t.subscribers, id)
			}
		}
		t.findOwners(claims)
		topics = append(topics, t)
	}
	return topics
}

// findOwners lets the newest claim on each partition win: a member that was away has stale ones.
func (t *sharing) findOwners(claims map[string]claim) {
	newestFirst := slices.Clone(t.subscribers)
	slices.SortStableFunc(newestFirst, func(a, b string) int { return cmp.Compare(claims[b].Generation, claims[a].Generation) })
	for _, id := range newestFirst {
		for _, index := range claims[id].Owned[t.name] {
			if index >= 0 && int(index) < len(t.owners) && t.owners[index] == "" {
				t.owners[index] = id
				t.owned[id]++
			}
		}
	}
}

// keeps is 1 if an extra partition would be one that the member already owns, else 0.
func (t *sharing) keeps(id string) int {
	if t.owned[id] > t.base {
		return 1
	}
	return 0
}

func (t *sharing) grantBase(load map[string]int) {
	t.base = len(t.owners) / len(t.subscribers)
	for _, id := range t.subscribers {
		load[id] += t.base
	}
}

// grantExtras favours owners, and then members with little to do.
func (t *sharing) grantExtras(load map[string]int) {
	ranked := slices.Clone(t.subscribers)
	slices.SortStableFunc(ranked, func(a, b string) int { return cmp.Or(t.keeps(b)-t.keeps(a), load[a]-load[b]) })
	for _, id := range ranked[:len(t.owners)%len(ranked)] {
		t.extra[id] = true
		load[id]++
	}
}

// handover moves a topic's extra partition from one member to another.
type handover struct {
	topic    *sharing
	from, to string
	gap      int // between their loads
	cost     int // partitions that leave their owner because of it: -1, 0 or 1
}

// evenOut makes the handover that closes the widest gap at the least cost, if any narrows one.
func evenOut(topics []*sharing, load map[string]int) bool {
	var best handover
	for _, t := range topics {
		if h := t.bestHandover(load); cmp.Or(h.gap-best.gap, best.cost-h.cost) > 0 {
			best = h
		}
	}
	if best.gap < 2 {
		return false
	}
	best.topic.extra[best.from], best.topic.extra[best.to] = false, true
	load[best.from]--
	load[best.to]++
	return true
}

func (t *sharing) bestHandover(load map[string]int) handover {
	var from, to string
	for _, id := range t.subscribers {
		switch {
		case t.extra[id] && (from == "" || cmp.Or(load[id]-load[from], t.keeps(from)-t.keeps(id)) > 0):
			from = id
		case !t.extra[id] && (to == "" || cmp.Or(load[to]-load[id], t.keeps(id)-t.keeps(to)) > 0):
			to = id
		}
	}
	if from == "" {
		return handover{}
	}
	return handover{topic: t, from: from, to: to, gap: load[from] - load[to], cost: t.keeps(from) - t.keeps(to)}
}

// deal returns the member for each partition: its owner while the owner's share lasts.
func (t *sharing) deal() []string {
	room := map[string]int{}
	for _, id := range t.subscribers {
		if room[id] = t.base; t.extra[id] {
			room[id]++
		}
	}
	dealt := make([]string, len(t.owners))
	for index, id := range t.owners {
		if room[id] > 0 {
			dealt[index] = id
			room[id]--
		}
	}
	waiting := t.subscribers
	for index := range dealt {
		if dealt[index] != "" {
			continue
		}
		for room[waiting[0]] == 0 {
			waiting = waiting[1:]
		}
		dealt[index] = waiting[0]
		room[waiting[0]]--
	}
	return dealt
}

package web

import (
	"fmt"
	"strings"
	"testing"

	"sigmawatch/internal/anomaly"
	"sigmawatch/internal/config"
)

// freshOverview is from a server that has cached nothing.
func (s *site) freshOverview() overview {
	s.server = New(s.server.page.Options)
	return ask[overview](s, "/ui/overview")
}

func TestOpenEpisodesOfTheWholeGroupComeWorstFirst(t *testing.T) {
	s := newSite(t, nil)
	s.observe(here, "mild", 9, 10, 11, 14)
	s.observe(here, "bad", 9, 10, 11, 30)
	s.observe(here, "over", 9, 10, 11, 99, 11)
	s.observe(elsewhere, "worst", 9, 10, 11, -500)
	s.observe(elsewhere, "fair", 9, 10, 11, 15)
	open := s.freshOverview().Open
	expect(t, "before the other replica has reported", fmt.Sprint(open.Count, strings.Contains(open.Doubt, "sensors:1")), "2 true")

	s.postElsewhere()
	open = s.freshOverview().Open
	var keys []string
	for _, episode := range open.Worst {
		keys = append(keys, episode.Event.Key)
	}
	expect(t, "the list", fmt.Sprint(keys, open.Count, open.Critical, open.Doubt), "[worst bad fair mild] 4 2")

	for i := range 2 * shownEpisodes {
		s.observe(here, fmt.Sprint(i), 9, 10, 11, float64(1000+i))
	}
	open = s.freshOverview().Open
	expect(t, "a storm", fmt.Sprintln(open.Count, len(open.Worst), open.Worst[0].Event.Key, open.Worst[shownEpisodes-1].Event.Key), "204 100 199 100\n")

	must(t, s.store.Post(t.Context(), map[string]string{elsewhere.String(): `{"as_of":"2020-01-01T00:00:00Z"}`}))
	expect(t, "doubt of an old all-clear", s.freshOverview().Open.Doubt != "", true)
}

func TestABrokenLimitComesBeforeAnyZ(t *testing.T) {
	expect(t, "the order", worstFirst(&anomaly.Event{Signal: anomaly.SignalLimit, Z: 0.5}, &anomaly.Event{Z: 1e9}), -1)
}

func TestEventsAreInOrderOfTime(t *testing.T) {
	s := newSite(t, nil)
	for _, at := range []int64{2, 3, 1} {
		s.server.Record(anomaly.Event{Time: at})
	}
	events := ask[overview](s, "/ui/overview").Events
	expect(t, "the times", [3]int64{events[0].Time, events[1].Time, events[2].Time}, [3]int64{3, 2, 1})
}

func TestHistoryIsInTheUnitsOfEvents(t *testing.T) {
	s := newSite(t, func(cfg *config.Config) { cfg.Rules[0].Transform = config.TransformDiff })
	s.observe(elsewhere, "meter", 10, 12)
	s.observe(elsewhere, "other", 5)
	s.observe(elsewhere, "meter", 17)
	expect(t, "the history", fmt.Sprint(ask[history](s, "/ui/history?key=meter")), "{[[[2000 2] [4000 5]]] Read back from 4 records}")
	expect(t, "that of no key", s.status("/ui/history?key=nobody"), 404)
	s.server.page.reading <- struct{}{}
	expect(t, "a second at once", s.status("/ui/history?key=meter"), 429)
}

func TestThinningKeepsSpikes(t *testing.T) {
	points := make([]point, 50_000)
	for i := range points {
		points[i][0] = float64(i)
	}
	points[31_234][1], points[31_235][1] = 9, -9
	kept := thin(points)
	expect(t, "few, and both spikes", len(kept) <= chartedPoints && strings.Contains(fmt.Sprint(kept), "[31234 9] [31235 -9]"), true)
}

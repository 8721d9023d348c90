package keymatch

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"sigmawatch/internal/record"
)

func TestGlob(t *testing.T) {
	for _, c := range []struct {
		pattern, key string
		want         bool
	}{
		{"freezer-*", "freezer-1/temp", true}, {"freezer-*", "freezer-", true}, {"freezer-*", "a freezer-1", false},
		{"*/temp", "m1/temp", true}, {"*/temp", "m1/temp/in", false}, {"a*b*c", "abxbxc", true}, {"a*b*c", "acb", false},
		{"泵-?", "泵-七", true}, {"泵-?", "泵-", false}, {"", "", true}, {"*", "", true}, {"rig", "rig2", false},
		{`a\*`, "a*", true}, {`a\*`, "ab", false}, {`a\*`, "a", false}, {"[a]", "[a]", true}, {"?x", "\xffx", true},
	} {
		if got := Glob(c.pattern, c.key); got != c.want {
			t.Errorf("%q on %q: %t", c.pattern, c.key, got)
		}
	}
}

func TestIndexFindsWhatTryingEachInOrderWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(letters string) string {
		text := make([]byte, 1+random.IntN(4))
		for i := range text {
			text[i] = letters[random.IntN(len(letters))]
		}
		return string(text)
	}
	matches := 0
	for range 300 {
		selectors := make([]Selector, 8)
		for i := range selectors {
			if kind := random.IntN(3); kind > 0 {
				selectors[i].Keys = []string{word(`abc*?\`), word("abc")}
			}
			if len(selectors[i].Keys) == 0 || random.IntN(2) == 0 {
				selectors[i].Labels = map[string]string{"site": word("n")}
			}
		}
		index := NewIndex(selectors)
		for range 30 {
			key, labels := word("abc"), record.Labels(record.AppendLabel(nil, "site", []byte(word("ns"))))
			want := slices.IndexFunc(selectors, func(s Selector) bool {
				return hasAll(labels, s.Labels) && (s.Keys == nil || Glob(s.Keys[0], key) || Glob(s.Keys[1], key))
			})
			got, found := index.First(key, labels)
			if found != (want >= 0) || found && got != want {
				t.Fatalf("%q with %q under %v: got %d, %t, want %d", key, labels, selectors, got, found, want)
			}
			matches += min(want+1, 1)
		}
	}
	if matches < 1000 {
		t.Errorf("only %d keys matched", matches)
	}
}

func BenchmarkFirst(b *testing.B) {
	for _, count := range []int{1, 1000} {
		selectors := make([]Selector, count)
		for i := range selectors {
			selectors[i].Keys = []string{fmt.Sprintf("site-%04d-*", i)}
		}
		index := NewIndex(selectors)
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for b.Loop() {
				index.First("site-9999-pump-07", "")
			}
		})
	}
}

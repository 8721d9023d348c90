package consume

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"sigmawatch/internal/broker"
	"sigmawatch/internal/checkpoint"
	"sigmawatch/internal/config"
	"sigmawatch/internal/record"
)

// What a release has written to a repartition topic must stay readable.
const parcelV1 = "7377" + "01" + "01" + "00000002" + "0000000000000003" + "00000004" +
	"00000005" + "0000000000000006" + "00000007" + "0000000000000008" + "3ff8000000000000" + "c000000000000000"

func TestParcelVersion1(t *testing.T) {
	want := parcel{parcelQuiet, 2, 3, 4, record.Position{Epoch: 5, Offset: 6, Index: 7}, 8, 1.5, -2, ""}
	stored, _ := hex.DecodeString(parcelV1)
	var got parcel
	if err := got.decode(stored); err != nil || got != want || !bytes.Equal(want.encode(), stored) {
		t.Errorf("read %+v (%v), wrote %x", got, err, want.encode())
	}
	if got := newRoute("", checkpoint.Definition{"key": "id", "value": "amount"}).definition; got != 0xde4f36 {
		t.Errorf("the definition's fingerprint is %#x", got)
	}
	stored[2] = parcelVersion + 1
	if err := got.decode(stored); err == nil || errors.As(err, new(*record.Rejection)) {
		t.Errorf("a later version gave %v, want an error that is no rejection", err)
	}
}

func TestParcelVersion2HasLabels(t *testing.T) {
	stored, _ := hex.DecodeString("737702" + parcelV1[6:] + "0473697465" + "056e6f727468")
	var got parcel
	if err := got.decode(stored); err != nil || got.reading(nil).Labels.Get("site") != "north" || !bytes.Equal(got.encode(), stored) {
		t.Errorf("read %+v (%v), wrote %x", got, err, got.encode())
	}
	if err := got.decode(stored[:len(stored)-1]); !errors.As(err, new(*record.Rejection)) {
		t.Errorf("labels that were cut gave %v", err)
	}
	if plain, _ := hex.DecodeString(parcelV1); got.decode(plain) != nil || got.labels != "" {
		t.Errorf("the next parcel has the labels %q", got.labels)
	}
}

func FuzzParcel(f *testing.F) {
	stored, _ := hex.DecodeString(parcelV1)
	f.Add(stored)
	f.Add((&parcel{labels: "\x01a\x01b"}).encode())
	f.Add([]byte(parcelMagic))
	f.Fuzz(func(t *testing.T, value []byte) {
		var p parcel
		if p.decode(value) == nil && !bytes.Equal(p.encode(), value) {
			t.Errorf("%x came back as %x", value, p.encode())
		}
	})
}

func TestReadingsRoutedUnderAnotherDefinitionAreNotRelearned(t *testing.T) {
	scenario(t, simRule("r", func(r *config.Rule) { r.Repartition = true }), func(t *testing.T, w *world) {
		const warning = "under another definition"
		w.series("a", 1, 2)
		w.runOnce()
		clear(w.redis)
		w.cfg.Rules[0].Key = []string{"@key"}
		w.series("a", 3)
		w.runOnce()
		w.wantCounts(map[string]int64{"a": 1})
		if strings.Contains(w.log.String(), warning) {
			t.Error("a rebuild warned of old readings")
		}

		stray := parcel{definition: 1, value: 4}
		w.append(&broker.Message{Topic: w.cfg.RepartitionTopic(&w.cfg.Rules[0]), Key: []byte("a"), Value: stray.encode()})
		w.runOnce()
		w.wantCounts(map[string]int64{"a": 1})
		w.wantLogged(warning)
	})
}

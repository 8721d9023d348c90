package consume

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"unicode/utf8"

	"sigmawatch/internal/anomaly"
)

func TestAnEventsStandInsShrinkAndStayTheSameEvent(t *testing.T) {
	keys := map[string]bool{}
	for _, key := range []string{strings.Repeat("é", 500) + "a", strings.Repeat("é", 500) + "b", strings.Repeat("\xff", 1024)} {
		var o outbox
		o.addEvent("events", &anomaly.Event{ID: "id", Type: anomaly.TypeAnomaly, Rule: "rule", Key: key, Episode: "episode", Severity: anomaly.SeverityCritical})
		size := math.MaxInt
		for _, standIn := range eventStandIns(&o.messages[0]) {
			var event struct {
				ID, Episode, Severity string
				Shortened             bool
			}
			if err := json.Unmarshal(standIn.Value, &event); err != nil || event.ID != "id" || event.Episode != "episode" || event.Severity != "critical" || !event.Shortened {
				t.Errorf("%s: %v", standIn.Value, err)
			}
			if len(standIn.Key)+len(standIn.Value) >= size {
				t.Errorf("%s is no shorter than the last", standIn.Value)
			}
			size = len(standIn.Key) + len(standIn.Value)
		}
		short := shortKey([]byte(key))
		if size > 400 || keys[string(short)] || !utf8.Valid(short) {
			t.Errorf("the gist has %d bytes and the key %q", size, short)
		}
		keys[string(short)] = true
	}
}

package record

import (
	"encoding/json"
	"strconv"
)

// LeaderEpoch says under which of a partition's leaders a record was written. With the record's offset it
// tells whether the log still holds that record. The zero value is an epoch that is not known.
type LeaderEpoch struct {
	Number int32
	Known  bool
}

// NewLeaderEpoch takes the number as Kafka gives it: negative if there is none.
func NewLeaderEpoch(number int32) LeaderEpoch {
	if number < 0 {
		return LeaderEpoch{}
	}
	return LeaderEpoch{Number: number, Known: true}
}

// MarshalJSON writes the number as Kafka would.
func (e LeaderEpoch) MarshalJSON() ([]byte, error) {
	if !e.Known {
		return []byte("-1"), nil
	}
	return strconv.AppendInt(nil, int64(e.Number), 10), nil
}

// UnmarshalJSON is the reverse of MarshalJSON.
func (e *LeaderEpoch) UnmarshalJSON(data []byte) error {
	number := int32(-1)
	err := json.Unmarshal(data, &number)
	*e = NewLeaderEpoch(number)
	return err
}

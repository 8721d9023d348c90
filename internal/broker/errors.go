package broker

import (
	"errors"
	"fmt"

	"github.com/segmentio/kafka-go"
)

// The errors that callers act on. Test for them with errors.Is.
var (
	ErrFenced         = errors.New("no longer the owner")
	ErrNoTransactions = errors.New("the broker does not offer transactions (Kafka 2.5 or later does)")
	ErrOffsetPending  = errors.New("a transaction that holds the offset has not ended")
	ErrOutOfRange     = errors.New("the offset is outside the log")
	ErrRecreated      = errors.New("the topic was deleted and created again")
	ErrUnknownTopic   = errors.New("the topic does not exist")
)

var (
	errClosed      = errors.New("the Kafka client is closed")
	errUnsupported = errors.New("the broker offers no usable version of this request")
	errUnanswered  = errors.New("the broker's answer leaves it out")
)

// TooLargeError says that the broker refuses one message, even alone, for its size.
type TooLargeError struct {
	Index int // into the messages given to Publish
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("message %d is larger than its topic's max.message.bytes", e.Index)
}

// codeError turns an error code of the protocol into an error that says what to do about it.
func codeError(code int16) error {
	switch err := kafka.Error(code); err {
	case 0:
		return nil
	case kafka.UnknownTopicOrPartition, kafka.UnknownTopicID:
		return &explainedError{code: err, meaning: ErrUnknownTopic}
	case kafka.IllegalGeneration, kafka.UnknownMemberId, kafka.FencedInstanceID,
		kafka.ProducerFenced, kafka.InvalidProducerEpoch:
		return &explainedError{code: err, meaning: ErrFenced}
	case kafka.UnstableOffsetCommit:
		return &explainedError{code: err, meaning: ErrOffsetPending}
	case kafka.TopicAuthorizationFailed:
		return explain(err, "not authorised: an ACL on the topic is missing (Read to consume, Write to publish, Create to create)")
	case kafka.GroupAuthorizationFailed:
		return explain(err, "not authorised: the ACL Read on the group is missing")
	case kafka.TransactionalIDAuthorizationFailed:
		return explain(err, "not authorised: the ACL Write on the transactional id is missing")
	case kafka.InvalidSessionTimeout:
		return explain(err, "kafka.session_timeout must lie between the broker's group.min.session.timeout.ms "+
			"and group.max.session.timeout.ms (by default 6s and 30m)")
	case kafka.InconsistentGroupProtocol:
		return explain(err, "another application uses this group: choose a different kafka.group")
	default:
		return err
	}
}

// explainCode is codeError for an error from kafka-go. It passes any other through.
func explainCode(err error) error {
	code, _ := errors.AsType[kafka.Error](err)
	if explained, ok := errors.AsType[*explainedError](codeError(int16(code))); ok && !errors.As(err, new(*explainedError)) {
		return explained
	}
	return err
}

// detailedError is codeError with the message that some responses add.
func detailedError(code int16, message *string) error {
	err := codeError(code)
	if err == nil || message == nil || *message == "" {
		return err
	}
	return fmt.Errorf("%w: %q", err, *message)
}

// explainedError is an error code of the protocol, and what it means to this program.
type explainedError struct {
	code    kafka.Error
	meaning error
}

func explain(code kafka.Error, meaning string) error {
	return &explainedError{code: code, meaning: errors.New(meaning)}
}

func (e *explainedError) Error() string   { return fmt.Sprintf("%v (%s)", e.meaning, e.code.Title()) }
func (e *explainedError) Unwrap() []error { return []error{e.code, e.meaning} }

// hasCode reports whether err carries one of the codes.
func hasCode(err error, codes ...kafka.Error) bool {
	for _, code := range codes {
		if errors.Is(err, code) {
			return true
		}
	}
	return false
}

// leaderMoved reports whether err is of the kind that fresh metadata cures.
func leaderMoved(err error) bool {
	return hasCode(err, kafka.NotLeaderForPartition, kafka.LeaderNotAvailable, kafka.ReplicaNotAvailable,
		kafka.FencedLeaderEpoch, kafka.UnknownLeaderEpoch, kafka.OffsetNotAvailable, kafka.InconsistentTopicID)
}

// atBroker names the broker that an error came from.
func atBroker(address string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("broker %s: %w", address, err)
}

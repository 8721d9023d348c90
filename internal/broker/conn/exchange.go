package conn

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxResponseBytes is above the largest request that a broker accepts by default, and so above any
// batch that it can hold.
const maxResponseBytes = 256 << 20

// exchange is a request that the Transport lets write and read the connection itself. It is also
// its own response. A cancelled RoundTrip returns while RawExchange still runs, so an exchange
// shares no memory with its caller.
type exchange struct {
	ctx     context.Context // RawExchange has no parameter for it
	key     protocol.ApiKey
	frame   []byte
	buffers *Buffers
	body    *Buffer // the response, after its correlation id
}

var _ protocol.RawExchanger = (*exchange)(nil)

func (e *exchange) ApiKey() protocol.ApiKey { return e.key } //nolint:revive // kafka-go names the method

func (*exchange) Required(map[protocol.ApiKey]int16) bool { return true }

// RawExchange closes the connection if the context ends first: the Transport would go on waiting.
func (e *exchange) RawExchange(conn io.ReadWriter) (protocol.Message, error) {
	stop := context.AfterFunc(e.ctx, func() {
		if closer, ok := conn.(io.Closer); ok {
			_ = closer.Close()
		}
	})
	err := e.run(conn)
	if !stop() {
		err = e.ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return e, nil
}

func (e *exchange) run(conn io.ReadWriter) error {
	if _, err := conn.Write(e.frame); err != nil {
		return err
	}
	var header [8]byte
	if _, err := io.ReadFull(conn, header[:]); err != nil {
		return err
	}
	size, id := int(int32(binary.BigEndian.Uint32(header[:])))-4, int32(binary.BigEndian.Uint32(header[4:]))
	if id != int32(binary.BigEndian.Uint32(e.frame[8:])) {
		return errors.New("the answer belongs to another request")
	}
	if size < 0 || size > maxResponseBytes {
		return fmt.Errorf("an answer of %d bytes is past the limit of %d", size, maxResponseBytes)
	}
	e.body = e.buffers.Get(size)
	_, err := io.ReadFull(conn, e.body.Bytes)
	return err
}

func decodeResponse(body []byte, request kmsg.Request, response kmsg.Response) error {
	response.SetVersion(request.GetVersion())
	if request.IsFlexible() {
		body = skipTags(body)
	}
	if err := response.ReadFrom(body); err != nil {
		return fmt.Errorf("malformed answer to %s: %w", kmsg.NameForKey(request.Key()), err)
	}
	return nil
}

// skipTags passes over the tagged fields of a response's header. It returns nil if they are cut short.
func skipTags(b []byte) []byte {
	next := func() uint64 {
		value, n := binary.Uvarint(b)
		if n <= 0 {
			b = nil
			return 0
		}
		b = b[n:]
		return value
	}
	for tags := next(); tags > 0 && b != nil; tags-- {
		next() // the tag's number
		size := next()
		b = b[min(size, uint64(len(b))):]
	}
	return b
}

func Millis(d time.Duration) int32 { return int32(d.Milliseconds()) }

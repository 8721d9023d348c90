package rig

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net/netip"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// KafkaProxy starts a proxy for the scenario's Kafka, which must have one broker.
func (s *Scenario) KafkaProxy() *Proxy {
	s.t.Helper()
	broker := netip.MustParseAddrPort(s.Kafka.Brokers[0])
	onTheWire := func(port int) []byte {
		return binary.BigEndian.AppendUint32([]byte(broker.Addr().String()), uint32(port))
	}
	p := listen(s.t, broker.String(), func(port int) protocol {
		return kafkaProtocol{broker: onTheWire(int(broker.Port())), proxy: onTheWire(port)}
	})
	p.Settings = Settings{"kafka.brokers": []string{p.Address}}
	return p
}

// kafkaProtocol puts the proxy's address wherever a reply gives the broker's, or clients would go round it.
type kafkaProtocol struct{ broker, proxy []byte }

func (kafkaProtocol) readRequest(from *bufio.Reader) (Request, error) {
	frame, err := readFrame(from)
	if err != nil {
		return Request{}, err
	}
	return Request{Name: kmsg.NameForKey(int16(binary.BigEndian.Uint16(frame[4:]))), Bytes: frame}, nil
}

func (k kafkaProtocol) readReply(from *bufio.Reader) ([]byte, error) {
	frame, err := readFrame(from)
	return bytes.ReplaceAll(frame, k.broker, k.proxy), err
}

func readFrame(from *bufio.Reader) ([]byte, error) {
	size, err := from.Peek(4)
	if err != nil {
		return nil, err
	}
	frame := make([]byte, 4+binary.BigEndian.Uint32(size))
	_, err = io.ReadFull(from, frame)
	return frame, err
}

// RedisProxy starts a proxy for the scenario's Redis.
func (s *Scenario) RedisProxy() *Proxy {
	s.t.Helper()
	p := listen(s.t, s.Redis.Address, func(int) protocol { return redisProtocol{} })
	p.Settings = Settings{"redis.url": "redis://" + p.Address}
	return p
}

type redisProtocol struct{}

// readRequest reads an array of bulk strings.
func (redisProtocol) readRequest(from *bufio.Reader) (request Request, _ error) {
	readLength := func() (int, error) {
		line, err := from.ReadString('\n')
		if err != nil {
			return 0, err
		}
		request.Bytes = append(request.Bytes, line...)
		return strconv.Atoi(strings.TrimSpace(line[1:]))
	}
	count, err := readLength()
	for i := 0; i < count && err == nil; i++ {
		var size int
		if size, err = readLength(); err != nil {
			break
		}
		argument := make([]byte, size+len("\r\n"))
		_, err = io.ReadFull(from, argument)
		request.Bytes = append(request.Bytes, argument...)
		if i == 0 {
			request.Name = strings.ToUpper(string(argument[:size]))
		}
	}
	return request, err
}

// readReply passes on whatever has arrived, which need not be a whole reply.
func (redisProtocol) readReply(from *bufio.Reader) ([]byte, error) {
	if _, err := from.Peek(1); err != nil {
		return nil, err
	}
	chunk := make([]byte, from.Buffered())
	_, err := io.ReadFull(from, chunk)
	return chunk, err
}

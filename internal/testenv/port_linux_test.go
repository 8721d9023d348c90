package testenv

import (
	"net"
	"testing"
)

func TestAClosedListenersPortIsFreeThoughAnotherProcessHasItsSocket(t *testing.T) {
	port, err := ReservePort()
	must(t, err)
	defer port.Release()
	listener, err := net.Listen("tcp", port.Address())
	must(t, err)
	inherited, err := listener.(*net.TCPListener).File()
	must(t, err)
	defer func() { _ = inherited.Close() }()

	must(t, closeListener(listener))

	again, err := net.Listen("tcp", port.Address())
	must(t, err)
	must(t, again.Close())
}

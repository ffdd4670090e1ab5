package router

import (
	"errors"
	"fmt"
	"io"
	"net"

	"golang.org/x/sys/unix"
)

// lockInterface keeps a second router off an interface. The lock is an abstract
// socket, which belongs to one network namespace and dies with its process.
func lockInterface(dev string) (io.Closer, error) {
	address := &net.UnixAddr{Net: "unix", Name: "@xcprouter/" + dev}
	listener, err := net.ListenUnix("unix", address)
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("another xcprouter%s already runs on %s: stop it first", describeHolder(address), dev)
	} else if err != nil {
		return nil, fmt.Errorf("locking %s: %w", dev, err)
	}
	return listener, nil
}

func describeHolder(address *net.UnixAddr) string {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	if unix.Connect(fd, &unix.SockaddrUnix{Name: address.Name}) != nil {
		return ""
	}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil || peer.Pid == 0 {
		return ""
	}
	return fmt.Sprintf(" (process %d)", peer.Pid)
}

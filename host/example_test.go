package host_test

import (
	"context"
	"fmt"
	"log"

	"github.com/rplxcp/xcp/host"
	"github.com/rplxcp/xcp/unit"
)

// A rate flow writes as fast as it is allowed to.
func Example() {
	ctx := context.Background()
	listener, err := host.Listen("127.0.0.1:0")
	if err != nil {
		log.Panic(err)
	}
	defer listener.Close()
	conn, err := host.Dial(ctx, listener.Addr().String(), nil)
	if err != nil {
		log.Panic(err)
	}
	for i := range 3 {
		if _, err := fmt.Fprint(conn, "datagram ", i); err != nil { // waits for its turn
			log.Panic(err)
		}
	}
	if err := conn.Close(); err != nil {
		log.Panic(err)
	}

	flow, err := listener.Accept(ctx)
	if err != nil {
		log.Panic(err)
	}
	b := make([]byte, 1500)
	for n, err := flow.Read(b); err == nil; n, err = flow.Read(b) {
		fmt.Println(string(b[:n]))
	}
	// Output:
	// datagram 0
	// datagram 1
	// datagram 2
}

// A layered flow sends the layers that it is told to, and the rest of its grant is
// reserved for it.
func Example_layered() {
	listener, err := host.Listen("127.0.0.1:0")
	if err != nil {
		log.Panic(err)
	}
	defer listener.Close()
	config := &host.Config{Layers: []unit.Rate{500 * unit.Kbit, 1500 * unit.Kbit, 4 * unit.Mbit}}
	conn, err := host.Dial(context.Background(), listener.Addr().String(), config)
	if err != nil {
		log.Panic(err)
	}
	defer conn.Close()

	layers := <-conn.Layers()
	for layers < len(config.Layers) {
		for layer := range layers { // an encoder would give these, frame by frame
			if _, err := conn.Write(append(make([]byte, 1000), byte(layer))); err != nil {
				log.Panic(err)
			}
		}
		select {
		case layers = <-conn.Layers():
		default:
		}
	}
	fmt.Println("sending", layers, "layers")
	// Output: sending 3 layers
}

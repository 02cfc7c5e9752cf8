// Serve runs in a guest, and serves package agent on the device that it is given.
package main

import (
	"log"
	"net/rpc"
	"os"

	"ramify/internal/test/guest/agent"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: serve DEVICE")
	}
	line, err := os.OpenFile(os.Args[1], os.O_RDWR, 0)
	if err != nil {
		log.Fatal(err)
	}
	if err := rpc.Register(new(agent.Agent)); err != nil {
		log.Fatal(err)
	}
	rpc.ServeConn(line)
}

package labtest

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"ramify/internal/lab"
)

// Fetch gets a URL from inside a node. It returns the status and the body, or the error.
func Fetch(n *lab.Node, url string) string {
	client := http.Client{Timeout: lab.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
			err = n.Do(func() (err error) { conn, err = net.Dial(network, address); return err })
			return conn, err
		},
	}}
	response, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

// AwaitFetch waits until what Fetch returns contains some text.
func AwaitFetch(t testing.TB, n *lab.Node, url, want string) {
	t.Helper()
	if err := lab.Await(want+" from "+url, func() bool { return strings.Contains(Fetch(n, url), want) }); err != nil {
		t.Fatalf("%v; it gives %s", err, Fetch(n, url))
	}
}

package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"
)

// A Client talks to the router behind a control socket.
type Client struct {
	socket string
	http   http.Client
}

// NewClient returns a client that connects for each request.
func NewClient(socket string) *Client {
	return &Client{socket: socket, http: http.Client{Transport: &http.Transport{
		DisableKeepAlives:     true,
		ResponseHeaderTimeout: 30 * time.Second,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}}}
}

// request returns the body of a good answer, for the caller to close.
func (c *Client) request(ctx context.Context, method, path string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://ramify"+path, nil)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("no router is listening on %s; start `ramify run`, or name its --socket", c.socket)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s is open only to the router's user; try sudo", c.socket)
	case err != nil:
		return nil, fmt.Errorf("the router on %s does not answer: %w", c.socket, errors.Unwrap(err))
	case response.StatusCode == http.StatusNotFound:
		defer response.Body.Close()
		return nil, fmt.Errorf("the router on %s has no such view; it may be of another version", c.socket)
	case response.StatusCode != http.StatusOK:
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body) // whatever came is the message
		return nil, errors.New(strings.TrimSpace(string(text)))
	}
	return response.Body, nil
}

// Get returns the view's rows.
func (v View[T]) Get(ctx context.Context, c *Client) ([]T, error) {
	body, err := c.request(ctx, v.Method(), v.target())
	if err != nil {
		return nil, err
	}
	defer body.Close()
	var rows []T
	if err := json.NewDecoder(body).Decode(&rows); err != nil {
		return nil, fmt.Errorf("reading the router's answer: %w", err)
	}
	return rows, nil
}

// Follow calls started once the router has taken the request, and then each for
// every row as it comes.
func (v View[T]) Follow(ctx context.Context, c *Client, started func() error, each func(T) error) error {
	body, err := c.request(ctx, v.Method(), v.target())
	if err != nil {
		return err
	}
	defer body.Close()
	if err := started(); err != nil {
		return err
	}
	rows := json.NewDecoder(body)
	_, err = rows.Token()
	for err == nil && rows.More() {
		var row T
		if err = rows.Decode(&row); err == nil {
			if err := each(row); err != nil {
				return err
			}
		}
	}
	if err == nil {
		_, err = rows.Token()
	}
	if err != nil {
		return fmt.Errorf("reading the router's answer: %w", err)
	}
	return nil
}

// Copy writes the view as the router sends it: a JSON array with a row a line.
func (v View[T]) Copy(ctx context.Context, c *Client, w io.Writer) error {
	body, err := c.request(ctx, v.Method(), v.target())
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(w, body)
	return err
}

// One returns the row of a view that has just one.
func (v View[T]) One(ctx context.Context, c *Client) (row T, err error) {
	rows, err := v.Get(ctx, c)
	if err != nil {
		return row, err
	}
	if len(rows) != 1 {
		return row, fmt.Errorf("the router's answer has %d rows, not one", len(rows))
	}
	return rows[0], nil
}

package memif

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"ramify/internal/lab"
	"ramify/internal/test/labtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var check = labtest.Check

type testServer struct {
	*Server
	t       testing.TB
	reports chan error
}

func serve(t testing.TB) *testServer {
	s := &testServer{t: t, reports: make(chan error, 16)}
	check(t, labtest.Build(t, lab.Wire("a", "r", "h")).Node("r").Do(func() error {
		tap, err := OpenTap("tap0")
		if err == nil {
			s.Server, err = Listen(filepath.Join(t.TempDir(), "s"), tap)
		}
		return err
	}))
	s.Serve(func(_ string, err error) { s.reports <- err })
	t.Cleanup(func() { check(t, errors.Join(s.Close(), s.Tap.Close())) })
	return s
}

// expect requires that the next report has some words, or with none is of a connection.
func (s *testServer) expect(words string) {
	s.t.Helper()
	select {
	case err := <-s.reports:
		if (err == nil) != (words == "") || err != nil && !strings.Contains(err.Error(), words) {
			s.t.Fatalf("the server reports %v, want %q", err, words)
		}
	case <-time.After(lab.Patience):
		s.t.Fatalf("the server reports nothing, want %q", words)
	}
}

func (s *testServer) connect(shape Shape) (client *Client, server *Conn) {
	s.t.Helper()
	client, err := Dial(s.Path, "test", shape)
	check(s.t, err)
	s.expect("")
	return client, s.Client()
}

func readAll(q *Queue) (frames [][]byte) {
	q.Read(q.Size(), func(frame []byte) { frames = append(frames, slices.Clone(frame)) })
	return frames
}

func TestFramesOfAnySizeCrossEachQueueInOrder(t *testing.T) {
	s, random := serve(t), rand.NewChaCha8([32]byte{})
	client, server := s.connect(Shape{Readers: 2, Writers: 3, Log2Size: 5, Buffer: 512})
	defer client.Close()
	defer server.Release()
	for i, from := range slices.Concat(client.Writers, server.Writers) {
		to := slices.Concat(server.Readers, client.Readers)[i]
		for range 5000 { // the cursors wrap
			frames := make([][]byte, 8)
			for i := range frames {
				frames[i] = make([]byte, 1+random.Uint64()%[]uint64{600, 9000}[i%2])
				_, _ = random.Read(frames[i])
			}
			if sent := from.Write(frames, 2); sent == 0 || !slices.EqualFunc(readAll(to), frames[:sent], bytes.Equal) {
				t.Fatalf("queue %d: %d frames did not come as they were sent: %v", i, sent, server.Err())
			}
		}
	}
}

func TestAReaderThatListensIsSignalled(t *testing.T) {
	client, server := serve(t).connect(Shape{})
	defer client.Close()
	defer server.Release()
	for from, to := range map[*Queue]*Queue{client.Writers[0]: server.Readers[0], server.Writers[0]: client.Readers[0]} {
		rings := func(wait time.Duration) bool {
			n, err := unix.Poll([]unix.PollFd{{Fd: int32(to.Bell()), Events: unix.POLLIN}}, int(wait.Milliseconds()))
			return n > 0 && err == nil
		}
		for range 3 {
			if from.Write([][]byte{{1}}, 0); rings(20 * time.Millisecond) {
				t.Fatal("a reader that polls was signalled")
			}
			readAll(to)
			if !to.Listen() || rings(0) {
				t.Fatal("the bell rings for nothing")
			}
			from.Write([][]byte{{1}}, 0)
			labtest.Await(t, "the signal", func() bool { return rings(time.Millisecond) })
			to.Listen()
			readAll(to)
		}
	}
}

func TestAClientThatBreaksItsRingsIsCutOff(t *testing.T) {
	s := serve(t)
	publish := func(c *Client, d descriptor) {
		q := c.Writers[0]
		q.slots[0], q.next = d, 1
		q.publish()
	}
	for _, c := range []struct {
		want  string
		spoil func(*Client)
	}{
		{"outside the shared memory", func(c *Client) { publish(c, descriptor{offset: 1<<32 - 1, length: 2}) }},
		{"outside the shared memory", func(c *Client) { publish(c, descriptor{length: 1<<32 - 1}) }},
		{"outside the shared memory", func(c *Client) { publish(c, descriptor{region: 1, length: 60}) }},
		{"has no end", func(c *Client) { publish(c, descriptor{flags: continued, length: 60}) }},
		{"exceeds 64 KiB", func(c *Client) { c.Writers[0].Write([][]byte{make([]byte, MaxFrame+1)}, 0) }},
		{"claims 2000 slots", func(c *Client) { c.Writers[0].next = 2000; c.Writers[0].publish() }},
		{"claims 1025 slots", func(c *Client) { c.Readers[0].next = 1; c.Readers[0].publish() }},
		{"offers no buffer", func(c *Client) { c.Readers[0].slots[0].length = 0 }},
		{"offers no buffer", func(c *Client) { c.Readers[0].slots[0].offset = 1 << 30 }},
		{"after the connection was made", func(c *Client) { check(t, send(c.socket, kindAddRing, addRing{}, c.files[0])) }},
	} {
		client, server := s.connect(Shape{})
		c.spoil(client)
		if frames := readAll(server.Readers[0]); len(frames) > 0 {
			t.Errorf("%s: it read %d frames", c.want, len(frames))
		}
		server.Writers[0].Write([][]byte{make([]byte, 60)}, 0)
		s.expect(c.want)
		labtest.Await(t, "the client to hear why", func() bool { return client.Err() != nil && strings.Contains(client.Err().Error(), c.want) })
		client.Close()
		server.Release()
	}
}

// A script is a client's handshake, for a test to spoil.
type script struct {
	first          initial
	region         addRegion
	rings          []addRing
	memory, signal int
}

const scriptMemory = 1 << 16

// newScript has memory without seals, and an eventfd that blocks.
func newScript(t testing.TB) (*script, []byte) {
	memory, err := unix.MemfdCreate("test", 0)
	check(t, errors.Join(err, unix.Ftruncate(memory, scriptMemory)))
	signal, err := unix.Eventfd(0, 0)
	check(t, err)
	shared, err := unix.Mmap(memory, 0, scriptMemory, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, err)
	t.Cleanup(func() { check(t, errors.Join(unix.Munmap(shared), unix.Close(memory), unix.Close(signal))) })
	for _, ring := range [][]byte{shared, shared[4096:]} {
		copy(ring, "\x20\x1f\xe3\x03")
	}
	return &script{
		initial{Version: version, ID: 77}, addRegion{Size: scriptMemory},
		[]addRing{{Flags: toServer, Log2Size: 4}, {Offset: 4096, Log2Size: 4}}, memory, signal,
	}, shared
}

func (c *script) play(s *testServer) *net.UnixConn {
	socket, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: s.Path})
	check(s.t, err)
	_ = send(socket, kindInit, c.first, noFile) // the server may hang up at any step
	_ = send(socket, kindAddRegion, c.region, c.memory)
	for _, r := range c.rings {
		_ = send(socket, kindAddRing, r, c.signal)
	}
	_ = send(socket, kindConnect, connect{}, noFile)
	return socket
}

func openFiles(t *testing.T) int {
	files, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	return len(files)
}

func TestABadHandshakeIsRefusedAndLeavesNothing(t *testing.T) {
	s := serve(t)
	good, _ := newScript(t)
	before := openFiles(t)
	for want, spoil := range map[string]func(*script){
		"version 0x300":          func(c *script) { c.first.Version = 3 << 8 },
		"not Ethernet":           func(c *script) { c.first.Mode = 1 },
		"region 1 is out of":     func(c *script) { c.region.Index = 1 },
		"said to have 65537":     func(c *script) { c.region.Size++ },
		"not shared memory":      func(c *script) { c.memory = c.signal },
		"is not shared":          func(c *script) { c.memory = noFile },
		"without an eventfd":     func(c *script) { c.signal = c.memory },
		"ring 1 is out of":       func(c *script) { c.rings[0].Index = 1 },
		"more than 16384 slots":  func(c *script) { c.rings[0].Log2Size = 200 },
		"outside the shared":     func(c *script) { c.rings[1].Offset = scriptMemory - 128 },
		"not aligned":            func(c *script) { c.rings[1].Offset++ },
		"lacks the cookie":       func(c *script) { c.rings[1].Offset += 64 },
		"ring in each direction": func(c *script) { c.rings = c.rings[:1] },
	} {
		c := *good
		c.rings = slices.Clone(c.rings)
		spoil(&c)
		socket := c.play(s)
		s.expect(want)
		check(t, socket.Close())
	}
	socket := good.play(s)
	s.expect("")
	if _, err := Dial(s.Path, "second", Shape{}); err == nil || !strings.Contains(err.Error(), "another client") {
		t.Errorf("a second client got %v", err)
	}
	s.expect("another client")
	check(t, socket.Close())
	s.expect("has left")
	labtest.Await(t, "the server to close what it was sent", func() bool { return openFiles(t) == before })
}

func TestARegionThatShrinksEndsOnlyTheConnection(t *testing.T) {
	s := serve(t)
	for _, size := range []int64{0, 8192} { // without the rings, and without the buffers
		for _, writes := range []bool{false, true} {
			c, shared := newScript(t)
			socket := c.play(s)
			s.expect("")
			server := s.Client()
			for _, ring := range [][]byte{shared, shared[4096:]} {
				ring[6], ring[128+4], ring[128+9] = 1, 60, 0x80 // one slot, of 60 bytes at 32 KiB
			}
			if check(t, unix.Ftruncate(c.memory, size)); writes {
				server.Writers[0].Write([][]byte{make([]byte, 60)}, 0)
			} else {
				readAll(server.Readers[0])
			}
			s.expect("taken some of the shared memory away")
			server.Readers[0].Listen()
			server.Release()
			check(t, socket.Close())
		}
	}
}

func TestAnEventfdThatBlocksHoldsUpNobody(t *testing.T) {
	s := serve(t)
	c, shared := newScript(t)
	_, err := unix.Write(c.signal, []byte{0xfe, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff})
	check(t, err)
	socket := c.play(s)
	s.expect("")
	server := s.Client()
	defer server.Release()
	for slot := range 10 {
		shared[4096+6], shared[4096+128+16*slot+4], shared[4096+128+16*slot+9] = byte(slot+1), 60, 0x80
		if server.Writers[0].Write([][]byte{make([]byte, 60)}, 0) != 1 {
			t.Fatal(server.Err())
		}
		time.Sleep(time.Millisecond)
	}
	check(t, socket.Close())
	s.expect("has left")
	client, next := s.connect(Shape{})
	client.Close()
	next.Release()
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	s := serve(t)
	if _, err := Listen(s.Path, s.Tap); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("on a live socket it got %v", err)
	}
	file := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, nil, 0o600))
	if _, err := Listen(file, s.Tap); err == nil {
		t.Error("it replaced a file")
	}
	dead, err := Listen(file+"2", s.Tap)
	check(t, err)
	dead.listener.SetUnlinkOnClose(false)
	check(t, dead.Close())
	again, err := Listen(dead.Path, s.Tap)
	check(t, err)
	check(t, again.Close())
}

// FuzzRings lets a peer write what it likes into a ring, and requires that a server
// touches nothing but the region.
func FuzzRings(f *testing.F) {
	f.Add([]byte{2, 0, 1, 0, 0, 0, 60, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 9, 0, 0, 0, 0, 3}, false)
	f.Add([]byte{1, 0, 0, 0, 0, 0, 60, 0, 0, 0, 240, 3}, true)
	sockets, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET, 0)
	check(f, err)
	file := os.NewFile(uintptr(sockets[0]), "")
	socket, err := net.FileConn(file)
	check(f, errors.Join(err, file.Close(), unix.Close(sockets[1])))
	defer socket.Close()
	f.Fuzz(func(t *testing.T, ring []byte, writes bool) {
		const size, guard = 1024, 0xa5
		memory := append(make([]byte, size, 2*size), bytes.Repeat([]byte{guard}, size)...)
		copy(memory[6:8], ring)
		copy(memory[128:size], ring[min(2, len(ring)):])
		c := &Conn{socket: socket.(*net.UnixConn), regions: [][]byte{memory[:size]}, owed: noFile}
		q, err := c.addQueue(addRing{Log2Size: 3}, noFile, true)
		check(t, err)
		if q.writes = writes; writes {
			q.Write([][]byte{make([]byte, 60), make([]byte, 700)}, 0)
		} else {
			q.Read(8, func(frame []byte) {
				if bytes.Count(frame, []byte{guard}) > 8*bytes.Count(ring, []byte{guard}) {
					t.Error("it read outside the region")
				}
			})
		}
		if bytes.Count(memory[size:], []byte{guard}) != size {
			t.Error("it wrote outside the region")
		}
	})
}

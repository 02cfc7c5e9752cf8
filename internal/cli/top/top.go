// Package top is the live view of a router in a terminal.
package top

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/term"

	"ramify/internal/router/api"
)

// Sequences of ECMA-48 and xterm.
const (
	enter      = "\x1b[?1049h\x1b[?25l" // the other screen, without a cursor
	leave      = "\x1b[?25h\x1b[?1049l"
	home       = "\x1b[H"
	clearLine  = "\x1b[K"
	clearBelow = "\x1b[J"
	reverse    = "\x1b[7m"
	plain      = "\x1b[m"
)

// A report is an interval's activity, or why there is none.
type report struct {
	api.Activity
	err error
}

// Run shows the view until ctx ends or the user leaves, and restores the
// terminal. A router that has answered once is waited for when it goes away.
func Run(ctx context.Context, view api.View[api.Activity], client *api.Client, in, out *os.File) (err error) {
	if _, err := api.Interfaces.Get(ctx, client); err != nil {
		return err
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGWINCH, syscall.SIGHUP, syscall.SIGQUIT)
	defer signal.Stop(signals)
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return fmt.Errorf("cannot take the terminal: %w; try --once", err)
	}
	_, _ = out.WriteString(enter) // the first drawing fails too
	defer func() {
		_, failure := out.WriteString(leave)
		err = cmp.Or(err, failure, term.Restore(int(in.Fd()), before))
	}()

	ctx, quit := context.WithCancel(ctx)
	defer quit()
	go func() { awaitQuit(in); quit() }()
	reports := make(chan report)
	go poll(ctx, view.With(api.Limit, strconv.Itoa(mostGroups)), client, reports)

	for latest := (report{err: errors.New("measuring")}); ; {
		if err := draw(out, latest); err != nil {
			return err
		}
		select {
		case latest = <-reports:
		case s := <-signals:
			if s != syscall.SIGWINCH {
				return nil
			}
		case <-ctx.Done():
			return nil
		}
	}
}

// mostGroups fills the tallest terminal.
const mostGroups = 200

func awaitQuit(in io.Reader) {
	const quitKeys = "qQ\x03\x04\x1c" // and Ctrl with C, D or \
	for keys := bufio.NewReader(in); ; {
		if key, err := keys.ReadByte(); err != nil || strings.IndexByte(quitKeys, key) >= 0 {
			return
		}
	}
}

// poll asks again and again. Each answer takes the router an interval.
func poll(ctx context.Context, view api.View[api.Activity], client *api.Client, reports chan<- report) {
	const retry = 250 * time.Millisecond
	for {
		activity, err := view.One(ctx, client)
		if err != nil {
			err = fmt.Errorf("waiting for the router: %w", err)
		}
		select {
		case reports <- report{activity, err}:
		case <-ctx.Done():
			return
		}
		if err != nil {
			time.Sleep(retry)
		}
	}
}

func draw(out *os.File, r report) error {
	width, height, _ := term.GetSize(int(out.Fd())) // a serial line has no size
	width, height = cmp.Or(width, 80), cmp.Or(height, 24)
	title := "ramify top  " + time.Now().Format(time.TimeOnly) + "  q quits"
	var lines []line
	if r.err == nil {
		lines = layout(title+"  "+summary(r.Activity), r.Activity, width, height)
	} else {
		lines = []line{{text: title}, {}}
		for part := range strings.SplitSeq(r.err.Error(), ": ") {
			lines = append(lines, line{text: part})
		}
	}

	rows := make([]string, min(len(lines), height))
	for i := range rows {
		// The last column stays free, as terminals differ on what follows it.
		rows[i] = fmt.Sprintf("%.*s", width-1, lines[i].text)
		if lines[i].heading {
			rows[i] = reverse + rows[i] + plain
		}
	}
	_, err := out.WriteString(home + strings.Join(rows, clearLine+"\r\n") + clearBelow)
	return err
}

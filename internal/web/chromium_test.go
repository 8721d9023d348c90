//go:build browser

package web

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// tab is one page of a headless Chromium, driven by the DevTools protocol over a pair of pipes.
type tab struct {
	t        *testing.T
	commands *os.File
	replies  *os.File
	reader   *bufio.Reader
	session  string
	lastID   int

	complaints []string // exceptions, dialogs and breaches of the content security policy
	requests   []string
}

type params map[string]any

func newTab(t *testing.T) *tab {
	t.Helper()
	browserIn, commands, err := os.Pipe()
	must(t, err)
	replies, browserOut, err := os.Pipe()
	must(t, err)
	profile, err := os.MkdirTemp("", "chromium") //nolint:usetesting // t.TempDir fails if a child process is still writing
	must(t, err)
	browser := exec.Command("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--remote-debugging-pipe", "--window-size=1280,900", "--user-data-dir="+profile)
	if os.Geteuid() == 0 {
		browser.Args = append(browser.Args, "--no-sandbox")
	}
	browser.ExtraFiles = []*os.File{browserIn, browserOut}
	must(t, browser.Start())
	_, _ = browserIn.Close(), browserOut.Close()
	t.Cleanup(func() {
		_, _ = commands.Close(), replies.Close()
		_, _ = browser.Process.Kill(), browser.Wait()
		_ = os.RemoveAll(profile)
	})

	b := &tab{t: t, commands: commands, replies: replies, reader: bufio.NewReader(replies)}
	target := b.call("Target.createTarget", params{"url": "about:blank"}).TargetID
	b.session = b.call("Target.attachToTarget", params{"targetId": target, "flatten": true}).SessionID
	for _, domain := range []string{"Page", "Runtime", "Log", "Network"} {
		b.call(domain+".enable", params{})
	}
	return b
}

type result struct {
	TargetID, SessionID string
	Result              struct{ Value string }
}

// call sends a command, and notes the events that come before its reply.
func (b *tab) call(method string, arguments params) result {
	b.t.Helper()
	b.lastID++
	command, err := json.Marshal(params{"id": b.lastID, "sessionId": b.session, "method": method, "params": arguments})
	must(b.t, err)
	_, err = b.commands.Write(append(command, 0))
	must(b.t, err)
	must(b.t, b.replies.SetReadDeadline(time.Now().Add(time.Minute)))
	for {
		text, err := b.reader.ReadString(0)
		must(b.t, err)
		var message struct {
			ID     int
			Method string
			Result result
			Error  json.RawMessage
			Params struct{ Request struct{ URL string } }
		}
		must(b.t, json.Unmarshal([]byte(strings.TrimSuffix(text, "\x00")), &message))
		switch {
		case message.Error != nil, message.Method == "Page.javascriptDialogOpening":
			b.t.Fatalf("%s: %s", method, text)
		case message.ID == b.lastID:
			return message.Result
		case message.Method == "Runtime.exceptionThrown", message.Method == "Log.entryAdded" && !strings.Contains(text, `"source":"network"`):
			b.complaints = append(b.complaints, text)
		case message.Method == "Network.requestWillBeSent":
			b.requests = append(b.requests, message.Params.Request.URL)
		}
	}
}

// eval returns the value of JavaScript as text, or nothing if it throws. $ and $$ select elements.
func (b *tab) eval(script string) string {
	b.t.Helper()
	script = "(($, $$) => String(" + script + "))((s) => document.querySelector(s), (s) => [...document.querySelectorAll(s)])"
	return b.call("Runtime.evaluate", params{"expression": script}).Result.Value
}

// await waits until the script's value is want.
func (b *tab) await(script, want string) {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); b.eval(script) != want; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("%s is %q, want %q\n%s\n%s", script, b.eval(script), want, b.complaints, b.eval("document.body.innerText"))
		}
	}
}

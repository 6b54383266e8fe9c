//go:build linux

package e2e

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redlockctl/redlockctl/internal/test/rig"
)

const notificationsDoc = "docs/notifications.md"

// service stands in for Healthchecks or a chat. It notes the path of each ping and the text of each post.
type service struct {
	*httptest.Server
	isDown atomic.Bool

	mu       sync.Mutex
	received []string
}

func startService(t *testing.T) *service {
	s := &service{}
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.isDown.Load() {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		message := struct{ Text string }{r.URL.Path}
		if r.Method == http.MethodPost {
			body, _ := io.ReadAll(r.Body)
			if err := json.Unmarshal(body, &message); err != nil || r.Header.Get("Content-Type") != "application/json" {
				t.Errorf("a post of %s is not JSON: %v: %s", r.Header.Get("Content-Type"), err, body)
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.received = append(s.received, message.Text)
	}))
	t.Cleanup(s.Close)
	return s
}

// news is what has come since the last call.
func (s *service) news() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	news := strings.Join(s.received, " | ")
	s.received = nil
	return news
}

// fromDoc returns the block or the inline code that has those words, with every URL pointed at the service.
func (s *service) fromDoc(t *testing.T, words string) string {
	t.Helper()
	var pieces []string
	for _, block := range codeBlocks(t, notificationsDoc) {
		pieces = append(pieces, block[1])
	}
	for _, cell := range regexp.MustCompile("(?m)^\\| `(.*?)` \\|").FindAllStringSubmatch(readDoc(t, notificationsDoc), -1) {
		pieces = append(pieces, cell[1])
	}
	for _, piece := range pieces {
		if strings.Contains(piece, words) {
			piece = regexp.MustCompile(`https?://[^/\s]+`).ReplaceAllString(piece, s.URL)
			return strings.ReplaceAll(piece, "/usr/local/bin/", "")
		}
	}
	t.Fatalf("%s has no code with %q", notificationsDoc, words)
	return ""
}

// shell starts a script that finds the world's own programs.
func (w *world) shell(script string) *process {
	w.t.Helper()
	return w.launch(w.command("sh", "-c", "export PATH=$PWD:$PATH no_proxy='*'; "+script))
}

const (
	waitingJob  = "#!/bin/sh\necho yes >started; until [ -e finish ]; do sleep 0.05; done"
	trappingJob = "#!/bin/sh\ntrap 'exit 0' TERM; sleep 300 & wait"
)

func TestTheHealthchecksRecipeReportsHowTheJobEnded(t *testing.T) {
	w, healthchecks := redisWorld(t), startService(t)
	w.write("ping-healthchecks", healthchecks.fromDoc(t, "# Usage: redlockctl run --cleanup"))
	call := healthchecks.fromDoc(t, "--max-runtime 2h")

	w.write("backup", "#!/bin/sh\nexit 3")
	w.shell(call).want(3)
	rig.Equal(t, "ping for a failure", healthchecks.news(), "/your-uuid/fail")

	w.write("backup", trappingJob)
	w.shell(strings.Replace(call, "2h", "2s", 1)).want(124)
	rig.Equal(t, "ping for a timeout", healthchecks.news(), "/your-uuid/fail")

	w.write("backup", waitingJob)
	winner := w.shell(call)
	w.await("started")
	w.shell(call).want(75)
	rig.Equal(t, "ping from the host that lost", healthchecks.news(), "")
	w.write("finish", "")
	winner.want(0)
	w.shell(call).want(0)
	rig.Equal(t, "pings for a success and a later call", healthchecks.news(), "/your-uuid")

	healthchecks.isDown.Store(true)
	w.shell("redlockctl forget --key backup; "+call).want(0, "404")
	w.start("check").want(0)
}

func TestTheShorterPingsAreWrongAsTheDocSays(t *testing.T) {
	w, healthchecks := redisWorld(t), startService(t)
	w.write("backup", waitingJob)
	afterTheCall := healthchecks.fromDoc(t, "/$?")
	winner := w.shell(afterTheCall)
	w.await("started")
	w.shell(afterTheCall).want(0)
	w.write("finish", "")
	winner.want(0)
	rig.Equal(t, "pings for one good run", healthchecks.news(), "/your-uuid/75 | /your-uuid/0")

	w.write("backup", trappingJob)
	w.shell("redlockctl run --key backup --max-runtime 2s " + healthchecks.fromDoc(t, "REDLOCKCTL_EXIT_CODE") + " -- backup").want(124)
	rig.Equal(t, "ping for a timeout", healthchecks.news(), "/your-uuid/0")
}

func TestTheChatRecipePostsOnceWhenAJobTurnsBad(t *testing.T) {
	w, chat := redisWorld(t), startService(t)
	w.write("post-bad-jobs", chat.fromDoc(t, "# Usage: post-bad-jobs"))
	cronLine := strings.TrimPrefix(chat.fromDoc(t, "* * * * *"), "* * * * * ")
	// twoMinutes returns what the first posts, and checks that the second does not repeat it.
	twoMinutes := func() string {
		t.Helper()
		rig.Equal(t, "what cron would mail", w.shell(cronLine).want(0).output(), "")
		news := chat.news()
		w.shell(cronLine).want(0)
		rig.Equal(t, "post in the next minute", chat.news(), "")
		return news
	}
	ends := func(key, program string) {
		t.Helper()
		w.start("forget", "--key", key).code()
		w.start("run", "--key", key, "--schedule", "@yearly", program).code()
	}

	ends("backup", "true")
	rig.Equal(t, "post while all is well", twoMinutes(), "")
	ends("backup", "false")
	rig.Contains(t, twoMinutes(), "backup is ", "exit code 1")

	ends(`<!channel> "a\n" & $(b)`, "false")
	chat.isDown.Store(true)
	w.shell(cronLine).want(22, "404")
	chat.isDown.Store(false)
	second := twoMinutes()
	rig.Contains(t, second, `&lt;!channel&gt; "a\n" &amp; $(b) is `)
	rig.Equal(t, "the first job is named again", strings.Contains(second, "backup"), false)

	w.node.Link.Cut()
	rig.Contains(t, twoMinutes(), "the store cannot be read")
	w.node.Link.Heal()
	rig.Equal(t, "post when the store is back", twoMinutes(), "")

	ends("backup", "true")
	rig.Equal(t, "post for a recovery", twoMinutes(), "")
	ends("backup", "false")
	rig.Contains(t, twoMinutes(), "backup is ")
}

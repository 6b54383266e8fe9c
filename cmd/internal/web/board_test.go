package web

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redlockctl/redlockctl/internal/test/rig"
	"github.com/redlockctl/redlockctl/lockops"
)

// overview has each job's key, problems and timeline.
func overview(board boardJSON) string {
	var lines []string
	for _, job := range board.Jobs {
		line := fmt.Sprint(job.Key, job.Problems)
		for _, mark := range job.Timeline {
			line += " " + mark.Outcome
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}

func (s site) awaitOverview(want string) boardJSON {
	s.t.Helper()
	var got string
	defer func() { rig.Equal(s.t, "jobs", got, want) }()
	return s.awaitJobs("the page has the jobs", func(board boardJSON) bool {
		got = overview(board)
		return got == want
	})
}

func TestBadJobsComeFirstOnEveryStore(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]lockops.Config{
		"local":  {Dir: t.TempDir()},
		"redis":  onRedis(rig.StartNode(t)),
		"quorum": {Redis: rig.StartNodes(t, 3).Links()},
	} {
		t.Run(name, func(t *testing.T) {
			s := startSite(t, config, eager(), Options{})
			s.hold(lockops.Request{Keys: []string{"a-held"}, Kind: lockops.Fixed})
			s.run(key("b-busy"), success)
			s.hold(key("b-busy"))
			s.run(yearly(t, "c-good"), success)
			s.run(key("d-bad"), success)
			s.run(key("d-bad"), failure)
			s.run(yearly(t, "e-bad"), failure)
			s.run(yearly(t, "f-retired"), failure)
			rig.Must(t, s.locker.Retire(t.Context(), "f-retired"))
			jobs := s.awaitOverview("e-bad[failing] failed; d-bad[failing] succeeded failed; " +
				"c-good[] succeeded; a-held[]; b-busy[] succeeded running").Jobs
			rig.Contains(t, jobs[0].Detail, "exit code 3")
			rig.Equal(t, "next tick", time.UnixMilli(jobs[2].NextTick).YearDay(), 1)
			rig.Equal(t, "held, and running", fmt.Sprint(jobs[3].HolderCount, jobs[3].Running, jobs[4].Running), "1 false true")
		})
	}
}

func TestKeysThatDifferOnlyInOddBytesStayApart(t *testing.T) {
	t.Parallel()
	s := localSite(t, eager(), Options{})
	keys := []string{"a\xff", "a\xfe", `a\xff`, "a%FF", "a\u202eb", "a/../b?c#d &e+f"}
	for i, name := range keys {
		s.run(key(name), lockops.Outcome{ExitCode: i + 1})
	}
	rig.Contains(t, overview(s.jobs()), `a\xfe[`, `a\u202eb[`)
	for i, name := range keys {
		rig.Contains(t, s.get("history.json?job="+url.QueryEscape(url.PathEscape(name))), fmt.Sprintf(`"exitCode":%d`, i+1))
	}
}

func TestSecretsAreServedOnlyWithShowOutput(t *testing.T) {
	t.Parallel()
	for _, showOutput := range []bool{false, true} {
		s := localSite(t, eager(), Options{ShowOutput: showOutput})
		call := func(who string) lockops.Request {
			request := yearly(t, "k")
			request.Command, request.Note = "secret-"+who+"-command", "secret-"+who+"-note"
			return request
		}
		s.run(call("run"), lockops.Outcome{ExitCode: 1, Output: new("secret-output")})
		token := s.hold(call("holder")).Owner()
		waiter := call("waiter")
		waiter.Wait = time.Hour
		go func() { _, _ = s.locker.Acquire(t.Context(), waiter) }()
		s.awaitJobs("the queue shows", func(board boardJSON) bool { return board.Jobs[0].WaiterCount == 1 })

		served := s.get("jobs.json") + s.get("history.json?job=k") + s.get("metrics")
		rig.Equal(t, "an owner token is served", strings.Contains(served, token), false)
		rig.Equal(t, "a secret is served", strings.Contains(served, "secret-"), showOutput)
		if showOutput {
			rig.Contains(t, served, "secret-run-command", "secret-run-note", "secret-output", "secret-holder-note", "secret-waiter-command")
		}
	}
}

// storeWork counts the scans and scripts that Redis has served.
func storeWork(node *rig.Node) string {
	return fmt.Sprint(regexp.MustCompile(`cmdstat_(scan|eval\w*):calls=\d+`).FindAllString(node.Run("INFO", "commandstats"), -1))
}

func TestManyViewersCostTheStoreNoMoreThanOne(t *testing.T) {
	t.Parallel()
	node, patient := rig.StartNode(t), eager()
	patient.pause = time.Hour
	s := startSite(t, onRedis(node), patient, Options{})
	s.run(key("a"), success)
	s.run(key("b"), failure)
	unwatched := storeWork(node)
	s.get("healthz")
	s.get("")
	rig.Equal(t, "work while nobody asks about the store", storeWork(node), unwatched)

	s.jobs()
	forOne := storeWork(node)
	rig.Equal(t, "one viewer costs something", forOne != unwatched, true)
	var viewers sync.WaitGroup
	for range 30 {
		viewers.Go(func() {
			for _, path := range []string{"jobs.json", "metrics", "history.json?job=a", "history.json?job=b"} {
				s.get(path)
			}
		})
	}
	viewers.Wait()
	rig.Equal(t, "work for many", storeWork(node), forOne)
}

func TestRunsAreReadOnlyOfJobsThatHaveChanged(t *testing.T) {
	t.Parallel()
	var readsOfQuiet atomic.Int64
	config := onRedis(rig.StartNode(t))
	config.Trace = func(format string, args ...any) {
		if strings.HasPrefix(fmt.Sprintf(format, args...), `reading "quiet"`) {
			readsOfQuiet.Add(1)
		}
	}
	s := startSite(t, config, eager(), Options{})
	s.run(key("quiet"), success)
	s.get("metrics")
	rig.Equal(t, "reads for a scrape", readsOfQuiet.Load(), 0)
	s.run(key("busy"), success)
	s.awaitOverview("busy[] succeeded; quiet[] succeeded")
	lease := s.hold(key("busy"))
	s.awaitOverview("busy[] succeeded running; quiet[] succeeded")
	rig.Must(t, lease.Finish(t.Context(), failure))
	s.awaitOverview("busy[failing] succeeded failed; quiet[] succeeded")
	rig.Must(t, s.locker.Forget(t.Context(), "busy"))
	s.awaitOverview("quiet[] succeeded")
	rig.Equal(t, "reads of the job that never changed", readsOfQuiet.Load(), 1)
}

func TestRunsThatDoNotFitInOneUpdateComeWithTheNext(t *testing.T) {
	t.Parallel()
	hurried := eager()
	hurried.catchUp = 0
	s := localSite(t, hurried, Options{})
	for i := range 3 * historyReaders {
		s.run(key(fmt.Sprint("good", i)), success)
	}
	s.run(key("z"), failure)
	first := overview(s.jobs())
	rig.Contains(t, first, "z[failing] failed")
	rig.Equal(t, "good jobs with runs at first", strings.Count(first, "succeeded"), historyReaders-1)
	s.awaitJobs("all have runs", func(board boardJSON) bool { return strings.Count(overview(board), "succeeded") == 3*historyReaders })
}

func TestAStoreThatIsDownIsReportedAndNotHidden(t *testing.T) {
	t.Parallel()
	node := rig.StartNode(t)
	link, log := rig.StartProxy(t, node.Address()), make(chan string, 10)
	s := startSite(t, lockops.Config{Redis: []string{link.Address()}}, eager(), Options{Log: func(message string) { log <- message }})
	s.run(key("k"), success)
	rig.Contains(t, s.get("metrics"), "\nredlockctl_up 1\n", `redlockctl_last_run_success{key="k"} 1`)
	s.awaitOverview("k[] succeeded")

	link.Cut()
	board := s.awaitJobs("the page knows", func(board boardJSON) bool { return board.Error != "" })
	rig.Contains(t, board.Error, link.Address())
	rig.Equal(t, "the last jobs that were read", overview(board), "k[] succeeded")
	s.awaitJobs("they age", func(later boardJSON) bool { return *later.Age > *board.Age })
	samples := regexp.MustCompile(`(?m)^\w.*`).FindAllString(s.get("metrics"), -1)
	rig.Equal(t, "samples", strings.Join(samples, "\n"), "redlockctl_up 0")
	rig.Equal(t, "/healthz", s.get("healthz"), "ok\n")

	link.Heal()
	s.awaitJobs("the store is back", func(board boardJSON) bool { return board.Error == "" })
	rig.Equal(t, "lines in the log", len(log), 2)
	rig.Contains(t, <-log, "cannot be read")
	rig.Contains(t, <-log, "again")
}

func TestAStoreThatHangsIsDownToo(t *testing.T) {
	t.Parallel()
	node, impatient := rig.StartNode(t), eager()
	impatient.read = 100 * time.Millisecond
	config := onRedis(node)
	config.ConnectTimeout = time.Hour
	s := startSite(t, config, impatient, Options{})
	node.Freeze()
	defer node.Thaw()
	rig.Contains(t, s.get("metrics"), "\nredlockctl_up 0\n")
	board := s.jobs()
	rig.Contains(t, board.Error, "did not answer within 100ms")
	rig.Equal(t, "it claims an age for its jobs", board.Age != nil, false)
}

func TestNamedJobsNeedNoRightToScan(t *testing.T) {
	t.Parallel()
	node := rig.StartNode(t, "user app on >pw ~* &* +@all -scan -keys")
	config := lockops.Config{Redis: []string{"redis://app:pw@" + node.Address()}}
	s := startSite(t, config, eager(), Options{Keys: func() []string { return []string{"ours"} }})
	s.run(key("ours"), success)
	s.run(key("theirs"), failure)
	s.awaitOverview("ours[] succeeded")
}

package runner

import (
	"os"
	"slices"
	"syscall"
	"time"
)

// helperGrace is how long a nested redlockctl's helper outlives the KILL of its
// job. It runs nothing of the job's, and uses the time to release its own locks.
const helperGrace = 300 * time.Millisecond

type process struct {
	pid, parent, group int
	// started tells this process from a later one with the same pid.
	started       string
	dead, stopped bool
	// helper marks a keeper or a detached process of some redlockctl.
	helper bool
	// nested marks a helper and what it runs. Its own front passes signals on to them.
	nested  bool
	ignored uint64
}

func (p process) ignores(sig syscall.Signal) bool { return p.ignored&(1<<(sig-1)) != 0 }

// tree finds the processes of a job.
type tree struct {
	// adopted says that our children, own or inherited as subreaper, are the job's.
	adopted bool
	// strangers were our children before the job began.
	strangers map[int]string
	// group is the process group that belongs to the job alone, or 0.
	group int
	// known are the members seen so far. Without a subreaper, this is how an
	// orphan is found again.
	known map[int]string
}

// follow adds the job's main process. A subreaper finds it as its child anyway.
func (t *tree) follow(pid int, leadsGroup bool) {
	if leadsGroup {
		t.group = pid
	}
	if hasSubreaper && t.adopted {
		return
	}
	if p, ok := snapshot().get(pid); ok {
		t.known = map[int]string{pid: p.started}
	}
}

// members lists the living processes of the tree.
func (t *tree) members() []process {
	table := snapshot()
	var roots []process
	if t.adopted {
		roots = table.childrenOf(os.Getpid())
	}
	if !hasSubreaper && t.group != 0 {
		roots = append(roots, table.inGroup(t.group)...)
	}
	for pid, started := range t.known {
		if p, ok := table.get(pid); ok && started == p.started {
			roots = append(roots, p)
		}
	}
	found := map[int]process{}
	var members []process
	for ; len(roots) > 0; roots = roots[1:] {
		p := roots[0]
		if _, seen := found[p.pid]; seen || p.pid == os.Getpid() || t.strangers[p.pid] == p.started {
			continue
		}
		found[p.pid] = p
		roots = append(roots, table.childrenOf(p.pid)...)
		if !p.dead {
			members = append(members, p)
		}
	}
	t.known = map[int]string{}
	for i, p := range members {
		t.known[p.pid] = p.started
		for ancestor, ok := p, true; ok && !members[i].nested; ancestor, ok = found[ancestor.parent] {
			members[i].nested = ancestor.helper
		}
	}
	return members
}

// signal gives sig once to each member that only accepts, or with nil to all.
func (t *tree) signal(sig syscall.Signal, only func(process) bool) {
	members := t.members()
	byGroup := only == nil && t.signalGroup(members, sig)
	for _, p := range members {
		if p.nested || (only != nil && !only(p)) {
			continue
		}
		if !byGroup || p.group != t.group {
			_ = syscall.Kill(p.pid, sig)
		}
		if p.stopped {
			_ = syscall.Kill(p.pid, syscall.SIGCONT)
		}
	}
}

// signalGroup also reaches a process that forks at this very moment. A group
// with no member of ours is left alone, since its number may have been reused.
func (t *tree) signalGroup(members []process, sig syscall.Signal) bool {
	ours := !canListProcesses() || slices.ContainsFunc(members, func(p process) bool { return p.group == t.group })
	return t.group != 0 && ours && syscall.Kill(-t.group, sig) == nil
}

// kill is one round. Repeat it until the tree is empty.
func (t *tree) kill(spare func(process) bool) {
	members := t.members()
	if !t.adopted || !hasSubreaper {
		// Nobody would adopt a child that is forked between the look and the kill.
		signalEach(members, syscall.SIGSTOP, spare)
		members = t.members()
	}
	t.signalGroup(members, syscall.SIGKILL)
	signalEach(members, syscall.SIGKILL, spare)
}

func signalEach(members []process, sig syscall.Signal, spare func(process) bool) {
	for _, p := range members {
		if !spare(p) {
			_ = syscall.Kill(p.pid, sig)
		}
	}
}

func spareHelpers(killingFor time.Duration) func(process) bool {
	return func(p process) bool { return p.helper && killingFor < helperGrace }
}

package settings

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/redlockctl/redlockctl/cmd/internal/exit"
	"github.com/redlockctl/redlockctl/cmd/internal/spelling"
	"github.com/redlockctl/redlockctl/internal/urlsecrets"
)

// passwordFrom reads the password in file. The value remembers a file that can be read again.
func passwordFrom(file value, read func(string) (string, error)) (value, error) {
	text, err := read(file.text())
	if err == nil {
		text, err = passwordIn(text)
	}
	if errors.Is(err, fs.ErrNotExist) && mayBePassword(file) {
		return value{}, exit.ConfigError("%s: there is no such file in %s", file.source, strings.TrimSuffix(file.text(), strings.TrimPrefix(file.typed, "./"))).
			WithHint("its name is not shown, as it may be the password itself; that belongs in the file, or in %s", VariableOf(password))
	} else if err != nil {
		return value{}, file.unreadable(err)
	}
	secret := value{words: []string{text}, source: file.source}
	if canBeReadAgain(file.text()) {
		secret.file = file.text()
	}
	return secret, nil
}

// mayBePassword reports a path that does not look like one.
func mayBePassword(file value) bool {
	typed := spelling.Bare(file.typed)
	extension := strings.TrimPrefix(filepath.Ext(typed), ".")
	hasExtension := extension != "" && strings.Trim(extension, "abcdefghijklmnopqrstuvwxyz") == ""
	isAnchored := typed == "" || strings.ContainsAny(typed[:1], "/.~$")
	hasDirectory := strings.Contains(typed, "/") && exists(filepath.Dir(file.text()))
	return file.configFile == "" && !isAnchored && !hasExtension && !hasDirectory
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// passwordIn takes the one line that is not blank, with any spaces that it has.
func passwordIn(text string) (string, error) {
	lines := strings.Split(withLineFeeds(text), "\n")
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.TrimSpace(line) == "" })
	if len(lines) == 0 {
		return "", errors.New("the file is empty")
	} else if len(lines) > 1 {
		return "", errors.New("the file has several lines, and must hold the password alone")
	}
	return lines[0], nil
}

// latestPassword returns a function that follows a password's file. While that
// is gone, empty or closed to this user, the last password stands.
func latestPassword(secret value) func() (string, error) {
	var mutex sync.Mutex
	latest := secret.text()
	return func() (string, error) {
		mutex.Lock()
		defer mutex.Unlock()
		if text, err := readAgain(secret.file); err == nil {
			text, err = passwordIn(text)
			if err == nil {
				latest = text
			}
		}
		return latest, nil
	}
}

// Passwords returns each password of the store, as it was and as it is now. Some may be empty.
func (s *Settings) Passwords() (passwords []string) {
	for _, store := range []layer{s.store, withLatestPasswords(s.store)} {
		passwords = append(passwords, store[password].text(), store[sentinelPassword].text())
	}
	for _, url := range s.store["redis"].words {
		passwords = append(passwords, urlsecrets.In(url)...)
	}
	return passwords
}

// withLatestPasswords is the store as it would be read now.
func withLatestPasswords(store layer) layer {
	store = maps.Clone(store)
	for _, name := range []string{password, sentinelPassword} {
		if secret := store[name]; secret.file != "" {
			text, _ := latestPassword(secret)()
			secret.words = []string{text}
			store[name] = secret
		}
	}
	return store
}

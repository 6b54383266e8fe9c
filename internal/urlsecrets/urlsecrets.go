// Package urlsecrets lets the command ask for the passwords in a Redis URL. Only package
// lockops can reach the parser, and it exports no way to get at a secret.
package urlsecrets

// In returns the passwords in url, some of which may be empty. Package lockops sets it.
var In func(url string) []string

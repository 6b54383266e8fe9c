// Package interop runs other lock libraries, cronsim and Prometheus's tools against
// redlockctl. Run it with scripts/interop, which installs them.
package interop

//go:build !race

package netnstests

const raceDetector = false

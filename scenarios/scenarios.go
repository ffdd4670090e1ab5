// Package scenarios holds the experiments that are bundled with xcplab.
package scenarios

import "embed"

//go:generate go run generate.go

// Files holds a NAME.yaml for each scenario, and the traces that they use.
//
//go:embed *.yaml *.trace
var Files embed.FS

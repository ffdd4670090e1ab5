module github.com/rplxcp/xcp

go 1.26.0

require (
	github.com/google/gopacket v1.1.19
	go.yaml.in/yaml/v3 v3.0.6
	golang.org/x/sys v0.50.0
	golang.org/x/text v0.44.0
)

require golang.org/x/net v0.53.0 // indirect

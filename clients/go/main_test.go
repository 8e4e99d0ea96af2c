package cleat_test

import (
	"bufio"
	"log"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// A node that stops when its input closes, which it does however this process ends.
const node = `
const { startNode } = await import("cleat/server");
const { endpoint, close } = await startNode();
console.log(endpoint);
process.stdin.resume().on("end", close);`

// TestMain starts a node from the checkout around this directory, which must have been built.
// The promises that all clients share are tested in test/conformance.
func TestMain(m *testing.M) {
	command := exec.Command("node", "--input-type=module", "-e", node)
	command.Dir, command.Stderr = "../..", os.Stderr
	input, _ := command.StdinPipe()
	output, _ := command.StdoutPipe()
	if err := command.Start(); err != nil {
		log.Fatal(err)
	}
	endpoint, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		log.Fatal("The node has not started. Run npm install in the checkout.")
	}
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "CLEAT_") {
			os.Unsetenv(name)
		}
	}
	os.Setenv("CLEAT_ENDPOINTS", endpoint)
	m.Run()
	input.Close()
	if err := command.Wait(); err != nil {
		log.Fatal(err)
	}
}

package cleat

import (
	"errors"
	"fmt"
)

// Error is a failure of Cleat. Compare it with errors.Is, or get at its fields with errors.As.
// A call whose context ends fails with that context's error instead.
type Error struct {
	Code    string   `json:"code"`
	Reason  string   `json:"reason"` // narrows some codes, as "frozen" does "busy"
	Message string   `json:"detail"`
	Holders []Holder `json:"holders"` // for ErrBusy: the first few grants in the way
}

// Each of these matches every Error with its code. ErrBusy also matches the code "timeout".
var (
	ErrBusy        error = &Error{Code: "busy", Message: "The lock was not granted in time."}
	ErrLost        error = &Error{Code: "lost", Message: "A grant or a wait has ended."}
	ErrUnavailable error = &Error{Code: "unavailable", Message: "No majority of the nodes answered."}
	ErrSuperseded  error = &Error{Code: "superseded", Message: "A newer request has taken its place."}
	ErrDeadlock    error = &Error{Code: "deadlock", Message: "The wait would close a cycle."}
	ErrDenied      error = &Error{Code: "denied", Message: "The access policy forbids it."}
	ErrInvalid     error = &Error{Code: "invalid", Message: "The request or the configuration is wrong."}
	ErrNotFound    error = &Error{Code: "not_found", Message: "There is no such lock."}
	ErrLimit       error = &Error{Code: "limit", Message: "A limit has been reached."}
)

var errClosed = &Error{Code: "lost", Message: "The client has been closed."}

func (e *Error) Error() string { return "cleat: " + e.Message }

// Is makes errors.Is compare codes, and reasons if the target has one.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	if !ok || (other.Reason != "" && other.Reason != e.Reason) {
		return false
	}
	return other.Code == e.Code || (other.Code == "busy" && e.Code == "timeout")
}

func newError(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// asError gives an Error with no code for any other kind of error.
func asError(err error) *Error {
	found := &Error{}
	errors.As(err, &found)
	return found
}

func hasCode(err error, codes ...string) bool {
	for _, code := range codes {
		if asError(err).Code == code {
			return true
		}
	}
	return false
}

// hasEnded says whether the cluster has refused a token because its grant is over.
func hasEnded(err error) bool { return hasCode(err, "bad_token", "lost", "deleted", "not_found") }

// lostDuring is the loss of a grant, together with what the work under it returned. errors.Is finds both.
type lostDuring struct{ loss, work error }

func (e lostDuring) Error() string        { return e.loss.Error() }
func (e lostDuring) Unwrap() error        { return e.loss }
func (e lostDuring) Is(target error) bool { return e.work != nil && errors.Is(e.work, target) }

package paged

import (
	"errors"
	"net/url"
	"regexp"
)

// The parts of a URL that can be secret: the parameters, and the user name and password.
var parameters, userInfo = regexp.MustCompile(`\?[^\s"]+`), regexp.MustCompile(`//[^\s"/]*@`)

// withoutSecrets returns text without those parts of any URL in it.
func withoutSecrets(text string) string {
	return userInfo.ReplaceAllString(parameters.ReplaceAllString(text, ""), "//")
}

// redact is withoutSecrets for an error, which may be nil. Package http names the URL in
// a field of its error, and it or a transport can repeat it anywhere in the message.
func redact(err error) error {
	if err == nil {
		return nil
	}
	if failed, ok := err.(*url.Error); ok { //nolint:errorlint // one further in is covered by its message
		err = &url.Error{Op: failed.Op, URL: withoutSecrets(failed.URL), Err: redact(failed.Err)}
	}
	if text := withoutSecrets(err.Error()); text != err.Error() {
		return &redactedError{text, err}
	}
	return err
}

// A redactedError has no Unwrap, so that a logger which follows causes cannot print them.
type redactedError struct {
	text  string
	cause error
}

func (e *redactedError) Error() string        { return e.text }
func (e *redactedError) Is(target error) bool { return errors.Is(e.cause, target) }
func (e *redactedError) As(target any) bool   { return errors.As(e.cause, target) }

package resource

import "slices"

// View returns base as seen through transform. A view is not cached: transform
// runs on every read, for each caller and perhaps concurrently, so it should be
// quick. Reading, forcing or clearing a view does the same to its base.
func View[A, B any](base Resource[A], transform func(Scope, A) (B, error)) Resource[B] {
	if transform == nil {
		return invalid[B]("the function given to View must not be nil")
	}
	return Resource[B]{source: base.source, view: func(scope Scope, it *Item) (value B, err error) {
		input, err := base.view(scope, it)
		if err != nil {
			return value, err
		}
		return transform(scope, input)
	}}
}

// Map returns a [View] of transform applied to each element of base.
func Map[S ~[]A, A, B any](base Resource[S], transform func(A) B) Resource[[]B] {
	if transform == nil {
		return invalid[[]B]("the function given to Map must not be nil")
	}
	return View(base, func(_ Scope, all S) ([]B, error) {
		mapped := make([]B, len(all))
		for i, element := range all {
			mapped[i] = transform(element)
		}
		return mapped, nil
	})
}

// Filter returns a [View] of the elements of base that match, in a new slice.
func Filter[S ~[]E, E any](base Resource[S], match func(E) bool) Resource[S] {
	if match == nil {
		return invalid[S]("the function given to Filter must not be nil")
	}
	return View(base, func(_ Scope, all S) (S, error) {
		kept := S{}
		for _, element := range all {
			if match(element) {
				kept = append(kept, element)
			}
		}
		return kept, nil
	})
}

// Find returns a [View] of a copy of the first element of base that matches.
// If none does, the result is nil and there is no error.
func Find[S ~[]E, E any](base Resource[S], match func(E) bool) Resource[*E] {
	if match == nil {
		return invalid[*E]("the function given to Find must not be nil")
	}
	return View(base, func(_ Scope, all S) (*E, error) {
		if i := slices.IndexFunc(all, match); i >= 0 {
			found := all[i]
			return &found, nil
		}
		return nil, nil
	})
}

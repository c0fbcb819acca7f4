package is05

// Constraints is one leg's entry of /constraints: every key that the leg has, and what narrows it.
type Constraints map[string]Constraint

// Constraint narrows one transport parameter beyond IS-05's schema.
type Constraint struct {
	Enum        []string `json:"enum,omitempty"`
	Maximum     int      `json:"maximum,omitempty"`
	Description string   `json:"description,omitempty"`
}

// LegConstraints returns an entry for each key that a leg has in a version of the API, from narrowed if it is there.
func LegConstraints(leg Leg, version APIVersion, narrowed Constraints) Constraints {
	all := Constraints{}
	for _, key := range legKeys {
		if leg.has(key, version) {
			all[key] = narrowed[key]
		}
	}
	return all
}

package daemon

import (
	"fmt"
	"strings"

	"ramify/internal/linux/capability"
)

// checkPrivileges names what is missing at once, rather than at the first
// interface that needs it.
func checkPrivileges() error {
	held, err := capability.Effective()
	if err != nil {
		return err
	}
	if missing := held.Missing(); len(missing) > 0 {
		return fmt.Errorf("not permitted to attach to interfaces; run as root or grant %s", strings.Join(missing, ", "))
	}
	return nil
}

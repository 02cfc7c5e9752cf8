// Package generic finds the families of generic netlink.
package generic

import (
	"errors"
	"os"

	"github.com/mdlayher/genetlink"
)

// Family asks the kernel about one. It reports false if there is none of that name.
func Family(name string) (family genetlink.Family, found bool, err error) {
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return family, false, err
	}
	defer conn.Close()
	if family, err = conn.GetFamily(name); errors.Is(err, os.ErrNotExist) {
		return family, false, nil
	}
	return family, err == nil, err
}

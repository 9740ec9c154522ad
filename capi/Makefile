# make install [PREFIX=/usr/local] [LIBDIR=$PREFIX/lib] [DESTDIR=]   builds and installs the library
# make bench                                                        compares it with pthread_rwlock_t

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
CARGO ?= cargo
CARGO_TARGET_DIR ?= $(abspath ../target)

built := $(CARGO_TARGET_DIR)/capi
version := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
# The number rises only if a program that has been compiled would stop working.
soname := libfifo_rwlock_c.so.0

.PHONY: libraries install bench

# Cargo optimises at link time only if it is not also asked for the Rust library. Relay threads never
# end, so `nodelete` keeps `dlclose` from unmapping their code.
libraries:
	$(CARGO) rustc --locked --profile capi --target-dir "$(CARGO_TARGET_DIR)" \
		--crate-type staticlib,cdylib -- -Clink-arg=-Wl,-soname,$(soname),-z,nodelete
	ln -sf libfifo_rwlock_c.so "$(built)/$(soname)"

install: libraries
	install -d "$(DESTDIR)$(PREFIX)/include" "$(DESTDIR)$(LIBDIR)/pkgconfig"
	install -m 644 include/fifo_rwlock.h include/fifo_rwlock.hpp "$(DESTDIR)$(PREFIX)/include"
	install -m 644 "$(built)/libfifo_rwlock_c.a" "$(DESTDIR)$(LIBDIR)"
	install -m 755 "$(built)/libfifo_rwlock_c.so" "$(DESTDIR)$(LIBDIR)/$(soname)"
	ln -sf $(soname) "$(DESTDIR)$(LIBDIR)/libfifo_rwlock_c.so"
	sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(version)|' fifo_rwlock.pc.in \
		>"$(DESTDIR)$(LIBDIR)/pkgconfig/fifo_rwlock.pc"

bench: libraries
	$(CC) -O2 -pthread -Iinclude bench/compare.c -o "$(built)/compare-static" "$(built)/libfifo_rwlock_c.a" -ldl -lm
	$(CC) -O2 -pthread -Iinclude bench/compare.c -o "$(built)/compare-shared" "$(built)/$(soname)" -Wl,-rpath,'$$ORIGIN'
	"$(built)/compare-static"
	"$(built)/compare-shared"

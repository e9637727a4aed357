// Abseil's containers without their assertions. The build includes this first in every file that
// may use them.
//
// With the assertions, a B-tree makes each comparison both ways and a hash table takes twice the
// time. Abseil has no switch for them but NDEBUG, which must not reach any other code.
#pragma once

#pragma push_macro("NDEBUG")
#undef NDEBUG
#define NDEBUG
#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>
#include <absl/container/inlined_vector.h>
#include <absl/functional/function_ref.h>
#pragma pop_macro("NDEBUG")

#include <cassert>  // Defines `assert` anew each time.

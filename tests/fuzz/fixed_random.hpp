// Keys and serial numbers that are the same in each run.
#pragma once

#define OPENSSL_SUPPRESS_DEPRECATED  // The other way is to write a whole provider.
#include <openssl/rand.h>

#include <algorithm>
#include <random>

namespace fourmap::fuzz {

inline void fix_openssl_random() {
  static const RAND_METHOD method{.bytes = [](unsigned char* out, int count) {
    static std::mt19937 random;
    std::generate_n(out, count, std::ref(random));
    return 1;
  }};
  RAND_set_rand_method(&method);
}

}  // namespace fourmap::fuzz

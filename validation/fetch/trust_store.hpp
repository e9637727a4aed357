// The system's certificates for HTTPS, shared by all connections.
#pragma once

#include <memory>
#include <string>

struct x509_store_st;

namespace fourmap::validation {

/// Reading a system's bundle takes longer than a small fetch, so it is read again only when it has
/// changed. `directory` may be empty. Null if `file` cannot be read. Any thread may call it.
std::shared_ptr<x509_store_st> trust_store(const std::string& file, const std::string& directory);

}  // namespace fourmap::validation

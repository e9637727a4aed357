// The socket API: one line of JSON asks, and lines of JSON answer.
#pragma once

#include "control/api/router.hpp"
#include "io/line_server.hpp"

namespace fourmap::control::api {

/// `line` is a request without its line end.
io::Answer answer(Router& router, std::string_view line);

std::unique_ptr<io::LineServer> start_server(io::Loop& loop, io::Fd socket, Router& router);

}  // namespace fourmap::control::api

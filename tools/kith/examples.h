#pragma once

#include <string>
#include <string_view>

namespace kith::command {

// For the end of a command's help. An empty name stands for `kith` itself.
std::string ExamplesOf(std::string_view command);

}  // namespace kith::command

#pragma once

#include <string>

#include "base/metrics.h"

namespace kith {

inline constexpr char kPrometheusContentType[] = "text/plain; version=0.0.4; charset=utf-8";

std::string ToPrometheusText(const Metrics& metrics);

}  // namespace kith

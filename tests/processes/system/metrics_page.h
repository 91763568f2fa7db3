// A server's metrics, as Prometheus would read them.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "processes/system/deployment.h"

namespace kith::test {

class MetricsPage {
 public:
  // Before the server starts. It sets the server's flags.
  explicit MetricsPage(Server& server);

  // `series` is a name with its labels, as on the page. Empty if the page lacks it.
  std::optional<double> Read(std::string_view series) const;

 private:
  const std::string address_ = FreeAddress();
};

}  // namespace kith::test

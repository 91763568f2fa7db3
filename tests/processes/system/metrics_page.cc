#include "processes/system/metrics_page.h"

namespace kith::test {

MetricsPage::MetricsPage(Server& server) { server.set_flags({"--http", address_}); }

std::optional<double> MetricsPage::Read(std::string_view series) const {
  const Outcome page =
      RunProgram({"curl", "--silent", "--show-error", "--noproxy", "*", address_ + "/metrics"});
  EXPECT_EQ(page.status, 0) << page;
  const std::string start = fmt::format("\n{} ", series);
  const size_t found = page.out.find(start);
  if (found == std::string::npos) return std::nullopt;
  return std::stod(page.out.substr(found + start.size()));
}

}  // namespace kith::test

#include "server/host/call_log.h"

#include <spdlog/spdlog.h>

#include "base/ids.h"
#include "base/limits.h"
#include "calls/calls.h"

namespace kith {
namespace {

constexpr size_t kMaxLinesPerSecond = 10;
constexpr size_t kMaxActionBytes = 256;
constexpr size_t kMaxBulkCallers = 4096;
constexpr Duration kBulkLogPeriod = std::chrono::minutes(1);

std::string ArgumentsOf(const v1::Request& request) {
  const auto* field = v1::Request::descriptor()->FindFieldByNumber(request.call_case());
  if (field == nullptr) return "";
  if (request.has_begin_push()) return "dataset: " + Quote(request.begin_push().dataset());
  const std::string text =
      v1::Request::GetReflection()->GetMessage(request, field).ShortDebugString();
  return Printable(std::string_view(text).substr(0, kMaxActionBytes));
}

std::string OutcomeOf(const Status& status) { return absl::StatusCodeToString(status.code()); }

}  // namespace

std::optional<std::string> CallLog::Throttle::Admit(Instant now) {
  if (now >= second_began_ + std::chrono::seconds(1)) {
    second_began_ = now;
    written_ = 0;
  }
  if (written_ == kMaxLinesPerSecond) {
    ++left_out_;
    return std::nullopt;
  }
  ++written_;
  return left_out_ == 0 ? ""
                        : fmt::format(" ({} more were not logged)", std::exchange(left_out_, 0));
}

CallLog::Entry CallLog::Begin(const v1::Request& request, const Principal& caller,
                              std::string_view address, Instant now) {
  Entry entry{request.call_case(), now};
  if (const std::string* user = SubjectOf(request)) entry.user.assign(*user, 0, kMaxUserIdBytes);
  if (RulesOf(entry.kind).right != Right::kAdmin || entry.kind == v1::Request::CALL_NOT_SET)
    return entry;

  if (RulesOf(entry.kind).bulk) {
    if (bulk_logged_.size() >= kMaxBulkCallers) bulk_logged_.clear();
    const auto [last, is_first] = bulk_logged_.try_emplace({caller.name, entry.kind}, now);
    if (!is_first && now < last->second + kBulkLogPeriod) return entry;
    last->second = now;
  }
  entry.admin_action =
      fmt::format("{} from {}: {}", caller.name, address, RulesOf(entry.kind).name);
  // Before it is carried out, so that a crash cannot hide it.
  spdlog::info("admin: {} ({})", entry.admin_action,
               RulesOf(entry.kind).bulk ? "logged once a minute" : ArgumentsOf(request));
  return entry;
}

void CallLog::End(const Entry& entry, const Status& status, Instant now) {
  const Duration time = now - entry.start;
  Method& method = methods_[entry.kind];
  ++method.by_code[static_cast<size_t>(status.code())];
  method.latencies.Add(time);
  if (!entry.admin_action.empty()) {
    spdlog::info("admin: {} ended {}", entry.admin_action, OutcomeOf(status));
  }
  if (time < slow_ || slow_ == Duration::zero() || RulesOf(entry.kind).right == Right::kAdmin)
    return;
  if (const std::optional<std::string> ending = slow_lines_.Admit(now)) {
    spdlog::warn("slow call: {}{} took {:.1f} ms and ended {}{}", RulesOf(entry.kind).name,
                 entry.user.empty() ? "" : " for user " + Quote(entry.user), ToSeconds(time) * 1000,
                 OutcomeOf(status), *ending);
  }
}

void CallLog::NoteRefusal(std::string_view address, const Status& why, Instant now) {
  ++refusals_;
  if (const std::optional<std::string> ending = refusal_lines_.Admit(now)) {
    spdlog::warn("refused {}: {}{}", address, MessageOf(why), *ending);
  }
}

void CallLog::Report(Metrics& metrics) const {
  metrics.Counter("kith_refused_calls_total", "Calls and streams refused for their token.",
                  refusals_);
  for (const auto& [kind, method] : methods_) {
    const std::string name(RulesOf(kind).name);
    metrics.Histogram("kith_call_duration_seconds", "From the start of a call to its result.",
                      method.latencies, {{"method", name}});
    for (size_t code = 0; code < kStatusCodes; ++code) {
      if (method.by_code[code] == 0) continue;
      metrics.Counter(
          "kith_calls_total", "Calls answered.", method.by_code[code],
          {{"method", name}, {"code", absl::StatusCodeToString(static_cast<StatusCode>(code))}});
    }
  }
}

}  // namespace kith

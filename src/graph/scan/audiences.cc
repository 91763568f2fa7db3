#include "graph/scan/audiences.h"

#include <algorithm>

#include <absl/container/btree_set.h>

#include "calls/encoding.h"

namespace kith {

ScannedAudiences::ScannedAudiences(const UserView& view, std::string_view response)
    : response_(Decode<v1::Response>(response)) {
  for (const v1::Object& object : response_.scan_user().objects()) {
    if (!object.audience().empty()) dates_.push_back(view.AudienceDate(object.id().item()));
  }
}

void ScannedAudiences::Respond(const ShardContext& context, const Caller& caller) && {
  auto waiting = context.AdmitWaiting();
  if (!waiting.ok()) return context.Retry(caller, waiting.status());
  absl::btree_set<std::string> members;
  for (const v1::Object& object : response_.scan_user().objects()) {
    members.insert(object.audience().begin(), object.audience().end());
  }
  wire::Call call;
  call.mutable_lookup()->set_at_head(true);
  call.mutable_lookup()->set_cluster_version(context.directory.cluster().version());
  call.mutable_lookup()->mutable_audience()->Add(members.begin(), members.end());
  auto on_reply = [&context, caller, page = std::move(*this), asked = call.lookup(),
                   waiting = *std::move(waiting)](const wire::Reply& reply) mutable {
    if (reply.code() != 0) return context.Retry(caller, StatusOfReply(reply));
    if (reply.lookup().audience_floors_size() != asked.audience_size()) {
      return context.Retry(caller, Unavailable("the manager is too old to know who was deleted"));
    }
    page.Strike(asked, reply.lookup());
    context.Respond(caller, Encode(page.response_));
  };
  context.router.CallManager(DirectoryClient::Whom::kAnyManager, std::move(call),
                             context.WaitingDeadline(), std::move(on_reply));
}

void ScannedAudiences::Strike(const wire::Lookup& asked, const wire::LookupReply& floors) {
  auto next_date = dates_.begin();
  for (v1::Object& object : *response_.mutable_scan_user()->mutable_objects()) {
    auto& audience = *object.mutable_audience();
    if (audience.empty()) continue;
    const auto has_left = [&, date = *next_date++](const std::string& user) {
      const auto index =
          std::ranges::lower_bound(asked.audience(), user) - asked.audience().begin();
      return user != object.id().user() && date < floors.audience_floors(static_cast<int>(index));
    };
    audience.erase(std::remove_if(audience.begin(), audience.end(), has_left), audience.end());
    // An empty audience would mean everybody.
    if (audience.empty()) object.add_audience(object.id().user());
  }
}

}  // namespace kith

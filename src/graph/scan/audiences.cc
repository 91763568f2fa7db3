#include "graph/scan/audiences.h"

#include <algorithm>

#include <absl/container/btree_set.h>

#include "calls/encoding.h"

namespace kith {

ScannedAudiences::ScannedAudiences(const UserView& view, v1::ScanUserResponse rows) {
  *response_.mutable_scan_user() = std::move(rows);
  for (const v1::Object& object : response_.scan_user().objects()) {
    if (!object.audience().empty()) dates_.push_back(view.AudienceDate(object.id().item()));
  }
}

void ScannedAudiences::Respond(RemoteCalls& remote, const Replier& replier) && {
  if (const Status admitted = remote.Admit(); !admitted.ok()) return replier.Retry(admitted);
  absl::btree_set<std::string> members;
  for (const v1::Object& object : response_.scan_user().objects()) {
    members.insert(object.audience().begin(), object.audience().end());
  }
  wire::Lookup asked;
  asked.set_at_head(true);
  asked.mutable_audience()->Add(members.begin(), members.end());
  remote.LookUp(asked, [replier, page = std::move(*this), asked](const wire::Reply& reply) mutable {
    if (reply.code() != 0) return replier.Retry(StatusOfReply(reply));
    if (reply.lookup().audience_floors_size() != asked.audience_size())
      return replier.Retry(Unavailable("the manager is too old to know who was deleted"));
    page.Strike(asked, reply.lookup());
    replier.Respond(Encode(page.response_));
  });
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

#include "graph/showing/sight.h"

#include <algorithm>

namespace kith {
namespace {

// After this many rows in a run that match no user, a scan seeks the next user instead.
constexpr size_t kMaxLinksPassedOver = 256;

}  // namespace

Sight::Sight(const Standpoint& at, const ReadTerms& terms) : at_(at), terms_(terms) {
  for (const std::string& type : *terms.hide_edges) {
    const Ends ends = EndsOf(at.schema.association_type(type).number);
    if (ends.size() > 0) hiding_.push_back(ends);
  }
}

Ends Sight::EndsOf(TypeNumber type) const {
  return {at_.query->users.copies().pages(), at_.query->view.copy().pages, type};
}

uint64_t Sight::most_hidden() const {
  uint64_t most = 0;
  for (const Ends& ends : hiding_) most += ends.size();
  return most;
}

bool Sight::IsListed(std::string_view user) {
  const auto lists_user = [&](const Ends& ends) { return Contains(ends, {user, kProfileItem}); };
  return std::ranges::any_of(hiding_, lists_user) && !IsViewer(user);
}

void Sight::DropHidden(std::vector<std::string>& users) const {
  for (const Ends& ends : hiding_) {
    if (!ends.is_cached()) {
      DropListed(ends.type(), users);
      continue;
    }
    std::erase_if(users, [&](const std::string& user) {
      return ends.Contains(user, kProfileItem) && !IsViewer(user);
    });
  }
}

void Sight::DropListed(TypeNumber type, std::vector<std::string>& users) const {
  const std::string end = keys::PrefixEnd(keys::Links(kProfileItem, type));
  auto next = users.begin();
  for (bool seeks = true; std::exchange(seeks, false) && next != users.end();) {
    size_t passed_over = 0;
    const auto visit = [&](std::string_view key, std::string_view /*value*/) {
      const keys::Half half = keys::ParseLink(key);
      for (; next != users.end() && *next < half.other; ++next) passed_over = 0;
      if (next == users.end()) return false;
      if (*next == half.other) {
        // A profile sorts before its user's other objects. No id is empty, so that marks it.
        if (half.other_item == kProfileItem && !IsViewer(*next)) next->clear();
        passed_over = 0;
        ++next;
      }
      seeks = ++passed_over == kMaxLinksPassedOver;
      return !seeks;
    };
    at_.query->view.rows().Scan(keys::Link({kProfileItem, type, *next, kProfileItem}), end, visit);
  }
  std::erase(users, "");
}

bool Sight::Admits(const StoredObject& object, const Marks& marks) {
  if (!screens() || marks.is_plain()) return true;
  if (!marks.sender.empty() && Hides(marks.sender)) return false;
  if (IsViewer(object.user)) return true;
  if (marks.ref && Hides(marks.ref->user)) return false;
  if (terms_.viewer.empty()) return !marks.has_audience && marks.visible_to.empty();
  const UserView& viewer = at_.query->view;
  if (!audience_floor_)
    audience_floor_ = viewer.copy().has_audience_floor() ? viewer.entry().audience_floor() : 0;
  if (!PassesAudience(&at_.query->users, object, marks, *audience_floor_)) return false;
  if (marks.visible_to.empty()) return true;
  // This shard may be yet to hear of a new type, and then it cannot tell.
  const StatusOr<const AssociationType*> type = at_.schema.FindAssociationType(marks.visible_to);
  return type.ok() && Contains(EndsOf((*type)->number), {object.user, kProfileItem});
}

}  // namespace kith

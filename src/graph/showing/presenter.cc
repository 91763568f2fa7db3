#include "graph/showing/presenter.h"

#include <array>

#include "base/limits.h"
#include "base/wire_fields.h"
#include "calls/errors.h"

namespace kith {
namespace {

// All the responses that have these fields number them alike.
constexpr uint32_t kAuthorsNumber = v1::FeedResponse::kAuthorsFieldNumber;
constexpr uint32_t kRemoteReadsNumber = v1::FeedResponse::kRemoteReadsFieldNumber;

// An object, its author and its referred object always fit. The author of that may not.
constexpr size_t kMaxRowBytes = kMaxPageBytes + kMiB / 2;
constexpr size_t kUsualAuthorsBytes = 2 * kKiB;

}  // namespace

Presenter::Presenter(const Standpoint& at, const ReadTerms& terms)
    : at_(at),
      terms_(terms),
      sources_(at_, terms_),
      sight_(at_, terms_),
      fields_(*terms.fields),
      author_fields_(terms.expand->author().fields()),
      viewer_edges_(EdgeListsOf(terms.expand->viewer_edges())),
      author_edges_(EdgeListsOf(terms.expand->author_edges())),
      leaves_plain_objects_(!terms.expands && terms.where->empty() && terms.fields->empty()) {
  if (!terms.expand->has_author()) return;
  with_author_.reserve(kDefaultPageRows);
  authors_.reserve(kUsualAuthorsBytes);
}

Presenter::EdgeLists Presenter::EdgeListsOf(const FieldNames& types) const {
  EdgeLists lists;
  for (const std::string& name : types) {
    const Ends ends = sight_.EndsOf(at_.schema.association_type(name).number);
    if (ends.size() > 0) lists.push_back({name, ends});
  }
  return lists;
}

// ---- What is shown. ----

Existence Presenter::Find(const ObjectName& id, StoredObject& object, const Copy* copy) {
  if (sight_.Hides(id.user)) return Existence::kNoUser;
  const Existence existence = sources_.FindObject(id, object, copy);
  if (existence != Existence::kFound || object.is_plain) return existence;
  const Marks marks = MarksOf(object.rest, terms_.viewer);
  object.is_plain = marks.is_plain();
  if (sight_.Admits(object, marks)) return Existence::kFound;
  return id.item == kProfileItem ? Existence::kNoUser : Existence::kNoObject;
}

bool Presenter::IsRepost(const StoredObject& object, const Marks& marks) const {
  const FieldNames& types = *terms_.repost_types;
  return marks.ref && (!marks.has_content ||
                       std::find(types.begin(), types.end(), object.type()) != types.end());
}

Verdict Presenter::Judge(const StoredObject& object, Reposts reposts) {
  if (sight_.Hides(object.user) || !Meets(object.rest, *terms_.where)) return Verdict::kSkipped;
  if (object.is_plain) return Verdict::kShown;
  const Marks marks = MarksOf(object.rest, terms_.viewer);
  if (!sight_.Admits(object, marks)) return Verdict::kSkipped;
  if (reposts == Reposts::kAsOthers || !IsRepost(object, marks)) return Verdict::kShown;
  if (reposts == Reposts::kOnceIfTargetIsShown &&
      !reposted_.emplace(marks.ref->user, marks.ref->item).second) {
    return Verdict::kSkipped;
  }
  StoredObject target;
  return VerdictOf(Find(*marks.ref, target));
}

Verdict Presenter::JudgeById(const ObjectName& id, StoredObject& object) {
  const Verdict verdict = VerdictOf(Find(id, object));
  return verdict == Verdict::kShown && !Meets(object.rest, *terms_.where) ? Verdict::kSkipped
                                                                          : verdict;
}

Verdict Presenter::JudgeFarEnd(const ObjectName& id) {
  if (!sight_.screens()) return Verdict::kShown;
  // A user may be named though its profile is not shown, so this needs none of its rows.
  if (id.item == kProfileItem) return sight_.Hides(id.user) ? Verdict::kSkipped : Verdict::kShown;
  StoredObject object;
  return VerdictOf(Find(id, object));
}

// ---- How it is shown. ----

bool Presenter::HidesAudienceOf(const StoredObject& object) const {
  return !object.is_plain && !terms_.shows_audiences && !sight_.IsViewer(object.user);
}

bool Presenter::Encode(const StoredObject& object, std::string& out) {
  row_bytes_ = 0;
  return EncodePart(object, /*is_referred=*/false, out);
}

bool Presenter::EncodePart(const StoredObject& object, bool is_referred, std::string& out) {
  const bool expands_ref = terms_.expand->ref() && !is_referred;
  StoredObject target;
  std::optional<Verdict> of_ref;
  if (!object.is_plain && (expands_ref || sight_.screens())) {
    if (const std::optional<ObjectName> ref = MarksOf(object.rest, "").ref)
      of_ref = VerdictOf(Find(*ref, target));
  }
  const bool blanks_ref = sight_.screens() && of_ref == Verdict::kSkipped;
  out.append(object.head);
  fields_.Append(out, object.rest, {.audience = HidesAudienceOf(object), .ref = blanks_ref});
  if (blanks_ref) AppendField(out, v1::Object::kRefFieldNumber, "");
  bool is_known = of_ref != Verdict::kUnknown;
  if (!terms_.expands) return is_known;

  row_bytes_ += object.size();
  if (terms_.expand->has_author()) {
    is_known = AddAuthor(object.user, object.copy) && is_known;
    const std::string_view sender = object.is_plain ? "" : MarksOf(object.rest, "").sender;
    if (!sender.empty()) is_known = AddAuthor(sender, nullptr) && is_known;
  }
  AppendCounts(object, out);
  AppendEdges(viewer_edges_, {object.user, object.item}, v1::Object::kViewerEdgesFieldNumber, out);
  AppendEdges(author_edges_, {object.user, kProfileItem}, v1::Object::kAuthorEdgesFieldNumber, out);
  if (!expands_ref || of_ref != Verdict::kShown) return is_known;
  const size_t referred = BeginField(out, v1::Object::kReferredFieldNumber);
  is_known = EncodePart(target, /*is_referred=*/true, out) && is_known;
  EndField(out, referred);
  return is_known;
}

bool Presenter::AddAuthor(std::string_view user, const Copy* copy) {
  const auto [author, is_new] = with_author_.emplace(user);
  if (!is_new) return true;
  StoredObject profile;
  const Existence existence = Find({user, kProfileItem}, profile, copy);
  if (existence == Existence::kUnknown) with_author_.erase(author);
  if (existence != Existence::kFound) return existence != Existence::kUnknown;
  const size_t before = authors_.size();
  author_fields_.AppendAsField(authors_, kAuthorsNumber, profile.rest,
                               {.audience = HidesAudienceOf(profile)});
  row_bytes_ += authors_.size() - before;
  if (row_bytes_ <= kMaxRowBytes) return true;
  authors_.resize(before);
  with_author_.erase(author);
  return true;
}

void Presenter::AppendCounts(const StoredObject& object, std::string& out) {
  const FieldNames& names = terms_.expand->counts();
  if (names.empty()) return;
  std::array<uint64_t, kMaxListedTypes> counts;
  sources_.ReadCountsOf(object, 0, {counts.data(), static_cast<size_t>(names.size())});
  // Every tag, and every length, takes one byte.
  constexpr size_t kFramingBytes = 5;
  static_assert(kFramingBytes + kMaxNameBytes + kMaxVarintBytes < 0x80);
  std::array<uint8_t, kMaxListedTypes*(kFramingBytes + kMaxNameBytes + kMaxVarintBytes)> entries;
  uint8_t* next = entries.data();
  const uint64_t* count = counts.data();
  for (const std::string& name : names) {
    using wire_format::Tag;
    *next++ = Tag(v1::Object::kCountsFieldNumber, wire_format::kBytes);
    uint8_t* const length = next++;
    *next++ = Tag(kMapKeyNumber, wire_format::kBytes);
    *next++ = name.size();
    next += name.copy(reinterpret_cast<char*>(next), name.size());
    *next++ = Tag(kMapValueNumber, wire_format::kVarint);
    next = google::protobuf::io::CodedOutputStream::WriteVarint64ToArray(*count++, next);
    *length = next - length - 1;
  }
  out.append(reinterpret_cast<const char*>(entries.data()), next - entries.data());
}

void Presenter::AppendEdges(const EdgeLists& lists, const ObjectName& id, uint32_t number,
                            std::string& out) {
  for (const NamedEnds& list : lists) {
    if (sight_.Contains(list.ends, id)) AppendField(out, number, list.name);
  }
}

// ---- The end of the read. ----

bool Presenter::has_read_enough() const {
  return sources_.lookups() + sight_.lookups() >= kMaxPageLookups ||
         sources_.bytes_read() >= kMaxPageReadBytes;
}

Answered Presenter::Answer(std::string body) const {
  body.append(authors_);
  if (at_.fetched != nullptr)
    AppendNumberField(body, kRemoteReadsNumber, at_.fetched->tally().remote_reads);
  return {std::move(body), sources_.has_read_others() || at_.fetched != nullptr};
}

Status AbsenceOf(const ObjectName& id, Existence existence) {
  return existence == Existence::kNoUser ? NoSuchUser(id.user) : NoSuchObject(id.user, id.item);
}

}  // namespace kith

//! What a column's heading means, in the words of Google, Outlook, Thunderbird and people's own sheets.
//! The words here are folded: in lower case and without accents.

use penncloud_common::spelling::fold;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// The whole name; or, beside only one half of it, the other half.
    Name,
    Given,
    Middle,
    Family,
    Prefix,
    Suffix,
    Nickname,
    Organization,
    Department,
    JobTitle,
    /// Outlook's "Dr.", or a job title where no other column has one.
    Title,
    Birthday,
    BirthYear,
    BirthMonth,
    BirthDay,
    Note,
    Website,
    Email,
    EmailLabel,
    Phone,
    PhoneLabel,
    Address,
    AddressLabel,
    PoBox,
    Flat,
    Street,
    Town,
    Region,
    PostalCode,
    Country,
}

#[derive(Debug, PartialEq)]
pub struct Column {
    pub field: Field,
    /// As in "Home Phone".
    pub label: String,
    /// As in "Phone 2 - Value"; 0 without one.
    pub number: u32,
}

/// Whole headings, without their spaces, numbers and punctuation.
const HEADINGS: [(Field, &str); 17] = [
    (
        Field::Name,
        "name fullname displayname contact contactname anzeigename nom nomcomplet nomaafficher nombre \
        nombrecompleto nombremostrado nome nomecompleto nomevisualizzato naam weergavenaam navn namn имя 姓名 氏名 名前",
    ),
    (
        Field::Given,
        "firstname givenname first forename vorname prenom voornaam fornavn fornamn primeironome imie 名",
    ),
    (
        Field::Middle,
        "middlename additionalname weiterevornamen deuxiemeprenom segundonombre secondonome \
        segundonome middelstenaam tussenvoegsel mellemnavn mellomnavn mellannamn отчество",
    ),
    (
        Field::Family,
        "lastname familyname last surname nachname familienname nomdefamille apellido apellidos cognome \
        sobrenome achternaam efternavn etternavn efternamn nazwisko фамилия 姓",
    ),
    (Field::Prefix, "nameprefix prefix anrede tratamiento"),
    (Field::Suffix, "namesuffix suffix suffixe sufijo achtervoegsel"),
    (Field::Nickname, "nickname spitzname surnom apodo soprannome bijnaam"),
    (
        Field::Organization,
        "organization organisation organizationname company companyname firma societe entreprise \
        organizacion empresa compania societa azienda bedrijf foretag организация 会社名 公司 单位",
    ),
    (
        Field::Department,
        "department organizationdepartment abteilung service departamento reparto afdeling \
        avdelning отдел",
    ),
    (
        Field::JobTitle,
        "jobtitle organizationtitle position fonction profession puesto cargo posizione functie \
        stilling befattning должность 役職",
    ),
    (Field::Title, "title titel titre titolo titulo"),
    (
        Field::Birthday,
        "birthday birthdate dateofbirth geburtstag geburtsdatum anniversaire datedenaissance \
        cumpleanos compleanno aniversario verjaardag fodselsdag fodelsedag деньрождения",
    ),
    (Field::BirthYear, "birthyear geburtsjahr anneedenaissance"),
    (Field::BirthMonth, "birthmonth geburtsmonat"),
    (
        Field::Note,
        "note notes comment comments notizen notiz bemerkung remarques notas notities noter notater \
        anteckningar заметки メモ",
    ),
    (
        Field::Website,
        "website websitevalue webpage url homepage webseite pageweb siteweb paginaweb webpagina",
    ),
    (Field::PostalCode, "codepostal codigopostal postalcode zipcode"),
];

/// Words that say what a heading is about. The first field that has one of its words wins.
const SUBJECTS: [(Field, &str); 10] = [
    (
        Field::Email,
        "email emails mail emailaddress emailadresse mailadresse emailadres mailadres courriel messagerie \
        correo posta post epost postadress postadresse почты почта 電子メール メール メールアドレス 电子邮件地址 电子邮件 邮箱",
    ),
    (
        Field::Phone,
        "phone phones phonenumber telephone tel telefon telefonnummer telefono telefone telefoon \
        telefoonnummer телефон 電話 電話番号 电话",
    ),
    (Field::PoBox, "box postfach"),
    (Field::Flat, "extended"),
    (Field::Street, "street strasse rue calle via straat gade улица"),
    (Field::Town, "city town ort stadt ville ciudad citta cidade plaats by город"),
    (Field::PostalCode, "zip zipcode postal postcode plz postleitzahl cap postnummer индекс"),
    (Field::Country, "country land pays pais paese страна"),
    (Field::Region, "state region province county bundesland provincia provincie"),
    (Field::Address, "address adresse anschrift direccion indirizzo endereco adres adress адрес"),
];

/// The last three also make a heading that of a phone number.
const LABELS: [(&str, &str); 8] = [
    (
        "home",
        "home personal private privat domicile particular personnel casa abitazione thuis prive hjem hem домашнии",
    ),
    (
        "work",
        "work business office company geschaftlich dienstlich firma bureau professionnel societe trabajo \
        ufficio uff werk zakelijk arbejde arbete рабочии",
    ),
    ("other", "other weitere weiteres weiterer autre otro otra altro overig"),
    ("car", "car voiture autotelefon"),
    ("assistant", "assistant assistent"),
    (
        "mobile",
        "mobile cell cellular mobil mobiltelefon handy portable movil celular cellulare mobiel mobiele \
        мобильныи 携帯電話 移动电话 手机",
    ),
    ("fax", "fax telecopie"),
    ("pager", "pager"),
];
const LABEL_WORDS: &str = "type label typ";
/// They change nothing of what a heading means.
const FILLERS: &str = "e s value formatted primary secondary main number no nr code po line dep de del di du la o op \
    primare sekundare principal principale secondaire numero nummer electronico electronique elettronica эл электроннои アドレス";

fn has(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

impl Column {
    pub fn of(heading: &str) -> Option<Self> {
        let heading = fold(heading);
        let words: Vec<_> =
            heading.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
        let number = super::digits(&heading).parse().unwrap_or(0);
        let whole = words.concat();
        // Thunderbird's day of the month.
        if words == ["birth", "day"] {
            return Some(Self { field: Field::BirthDay, label: String::new(), number });
        }
        if let Some(&(field, _)) = HEADINGS.iter().find(|(_, list)| has(list, &whole)) {
            return Some(Self { field, label: String::new(), number });
        }
        let mentions = |list: &str| words.iter().any(|word| has(list, word));
        let lists = SUBJECTS.iter().map(|(_, list)| list).chain(LABELS.iter().map(|(_, list)| list));
        let lists = lists.chain([&LABEL_WORDS, &FILLERS]);
        if !words.iter().all(|word| lists.clone().any(|list| has(list, word))) {
            return None;
        }
        let labels: Vec<_> =
            LABELS.iter().filter(|(_, list)| mentions(list)).map(|(label, _)| *label).collect();
        let is_phone = labels.iter().any(|label| matches!(*label, "mobile" | "fax" | "pager"));
        let subject = SUBJECTS.iter().find(|(_, list)| mentions(list)).map(|(field, _)| *field);
        let field = match (subject.or(is_phone.then_some(Field::Phone))?, mentions(LABEL_WORDS)) {
            (Field::Email, true) => Field::EmailLabel,
            (Field::Phone, true) => Field::PhoneLabel,
            (_, true) => Field::AddressLabel,
            (field, false) => field,
        };
        Some(Self { field, label: labels.join(" "), number })
    }

    /// Whether a table with this column can be an address book.
    pub fn identifies(&self) -> bool {
        matches!(self.field, Field::Name | Field::Given | Field::Family | Field::Email | Field::Phone)
    }

    /// Whether both are of one address or number. "Home Street 2" is a second line, not a second address.
    pub fn goes_with(&self, other: &Self) -> bool {
        self.label == other.label && (self.number == other.number || !self.label.is_empty())
    }
}

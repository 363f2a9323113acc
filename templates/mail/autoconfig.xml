<?xml version="1.0" encoding="UTF-8"?>
<clientConfig version="1.1">
  <emailProvider id="{{ host }}">
    {%- for domain in domains %}
    <domain>{{ domain }}</domain>
    {%- endfor %}
    <displayName>PennCloud at {{ host }}</displayName>
    <displayShortName>PennCloud</displayShortName>
    {%- for (element, kind, port) in self.servers() %}
    <{{ element }} type="{{ kind }}">
      <hostname>{{ host }}</hostname>
      <port>{{ port }}</port>
      <socketType>{% if access.has_tls %}SSL{% else %}plain{% endif %}</socketType>
      <authentication>password-cleartext</authentication>
      <username>%EMAILADDRESS%</username>
    </{{ element }}>
    {%- endfor %}
  </emailProvider>
</clientConfig>

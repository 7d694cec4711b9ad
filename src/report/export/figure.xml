<?xml version="1.0" encoding="UTF-8"?>
<svg xmlns="http://www.w3.org/2000/svg" width="{{ width }}" height="{{ height }}" viewBox="0 0 {{ width }} {{ height }}" font-family="Helvetica, Arial, sans-serif" font-size="13">
<title>{{ title }}</title>
<desc>{{ note }}</desc>
<rect width="100%" height="100%" fill="#FFFFFF"/>
<text x="10" y="23" font-size="14" font-weight="bold">{{ title }}</text>
{% for key in legend %}<g transform="translate({{ key.x }} {{ key.y }})"><polyline points="0,0 34,0" stroke="{{ key.stroke.colour }}" stroke-width="2" stroke-dasharray="{{ key.stroke.dashes }}"/><text x="40" y="4">{{ key.name }}</text></g>
{% endfor %}{% for panel in panels %}<g transform="translate({{ panel.x }} {{ panel.y }})">
{% if panel.caption %}<text x="{{ panel.centre }}" y="-2" text-anchor="middle" font-weight="bold">{{ panel.caption }}</text>
{% endif %}{{ panel.svg|safe }}</g>
{% endfor %}</svg>
